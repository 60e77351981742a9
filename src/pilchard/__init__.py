"""Bayesian age-structured fish stock assessment.

The names in `__all__` are the public API; submodules are internal. Each is imported on first
use, so that reading and checking inputs never waits for PyMC.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "InputError": "errors",
    "assess": "workflow.assess",
    "build_model": "models.build",
    "bundled_models": "config.bundled",
    "catch_at_age": "workflow.raw_records",
    "check": "workflow.check",
    "compare": "workflow.compare",
    "depm": "workflow.depm",
    "depm_classical": "workflow.depm",
    "export": "workflow.export",
    "harvest_guideline": "advice.harvest",
    "import_asap3": "workflow.importing",
    "import_lowestoft": "workflow.importing",
    "import_ss3": "workflow.importing",
    "init": "workflow.init",
    "load": "models.assessment",
    "long_term_points": "workflow.project",
    "mse": "workflow.mse",
    "open_run": "runs.storage",
    "project": "workflow.project",
    "reference_points": "workflow.project",
    "report": "workflow.assess",
    "review": "workflow.review",
    "standardise_index": "workflow.raw_records",
    "summary": "reports.opening",
    "timeseries": "reports.opening",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'pilchard' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
