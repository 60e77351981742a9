"""A prior as the user writes it: on the natural scale, with its reason."""

import math
from typing import Any, Literal, Self

from pydantic import model_validator

from pilchard.config.sections import Section
from pilchard.config.values import Positive
from pilchard.equations.lognormal import log_sd

# Keys that each distribution needs, and those it may also have.
KEYS = {
    "normal": ({"mean", "sd"}, {"lower", "upper"}),
    "lognormal": ({"median"}, {"cv", "log_sd", "lower", "upper"}),
    "halfnormal": ({"scale"}, set()),
    "gamma": ({"mean", "sd"}, set()),
    "beta": ({"mean", "sd"}, {"lower", "upper"}),
    "uniform": ({"lower", "upper"}, set()),
    "loguniform": ({"lower", "upper"}, set()),
}


class Prior(Section):
    fixed: float | None = None
    """Hold the parameter at this value, in place of a distribution."""
    distribution: (
        Literal["normal", "lognormal", "halfnormal", "gamma", "beta", "uniform", "loguniform"]
        | None
    ) = None
    """The prior's family."""
    mean: float | None = None
    """Mean of a normal (before truncation), gamma or beta."""
    sd: Positive | None = None
    """Standard deviation of a normal (before truncation), gamma or beta."""
    median: Positive | None = None
    """Median of a lognormal (before truncation)."""
    cv: Positive | None = None
    """CV of a lognormal. Give this or `log_sd`."""
    log_sd: Positive | None = None
    """Standard deviation of the log of a lognormal."""
    scale: Positive | None = None
    """Standard deviation of the normal that a halfnormal folds."""
    lower: float | None = None
    """Lower bound. It truncates a normal or lognormal, and stretches a beta (default 0)."""
    upper: float | None = None
    """Upper bound, likewise (default 1 for a beta)."""
    start: float | None = None
    """Where the search for the mode starts. Default: the median, or a value from the data."""
    reason: str = ""
    """Why this prior, or its source. Shown in the report."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = {key for key, value in self if value is not None} - {"reason", "distribution"}
        if self.fixed is not None:
            if self.distribution or given != {"fixed"}:
                raise ValueError("is both fixed and given a distribution. Remove one of the two.")
            return self
        if self.distribution is None:
            raise ValueError(f"needs fixed = value, or a distribution: {', '.join(KEYS)}.")
        needed, allowed = KEYS[self.distribution]
        if extra := given - needed - allowed - {"start"}:
            keys = ", ".join(sorted(needed | allowed))
            raise ValueError(f"a {self.distribution} prior has no '{min(extra)}'. Use {keys}.")
        if missing := needed - given:
            raise ValueError(f"a {self.distribution} prior needs '{min(missing)}'. Add it.")
        if self.distribution == "lognormal" and len(given & {"cv", "log_sd"}) != 1:
            raise ValueError("a lognormal prior needs one of 'cv' and 'log_sd'. Give exactly one.")
        self._check_values()
        return self

    def _check_values(self) -> None:
        lower, upper = self.support
        if lower >= upper:
            raise ValueError(f"lower ({lower:g}) is not below upper ({upper:g}). Correct them.")
        if self.on_log_scale and (lower < 0 or (lower == 0 and self.distribution == "loguniform")):
            raise ValueError(f"a {self.distribution} prior needs lower above 0. Raise it.")
        inside = ["start", "mean"] if self.distribution in ("gamma", "beta") else ["start"]
        for key in inside:
            value = getattr(self, key)
            if value is not None and not lower < value < upper:
                raise ValueError(f"{key} must lie between {lower:g} and {upper:g}. Change it.")
        if self.distribution == "beta" and self.mean is not None and self.sd is not None:
            limit = math.sqrt((self.mean - lower) * (upper - self.mean))
            if self.sd >= limit:
                problem = f"no beta with this mean has an sd of {limit:.3g} or more."
                raise ValueError(f"{problem} Lower it.")

    @property
    def is_default(self) -> bool:
        """Whether Pilchard supplied it, for want of one in the priors file or in an imported file."""
        return self.reason.startswith(("Default:", "Added on import"))

    @property
    def on_log_scale(self) -> bool:
        return self.distribution in ("lognormal", "loguniform")

    @property
    def support(self) -> tuple[float, float]:
        if self.fixed is not None:
            return self.fixed, self.fixed
        lower = -math.inf if self.distribution == "normal" else 0.0
        upper = 1.0 if self.distribution == "beta" else math.inf
        return (
            lower if self.lower is None else self.lower,
            upper if self.upper is None else self.upper,
        )

    def arguments(self) -> dict[str, float]:
        """Standard parameters: of the log if `on_log_scale`, and on (0, 1) for a beta."""
        lower, upper = self.support
        mean, sd = self.mean or 0.0, self.sd or 0.0
        if self.on_log_scale:
            lower, upper = math.log(lower) if lower else -math.inf, math.log(upper)
        match self.distribution:
            case "normal":
                return {"mu": mean, "sigma": sd, "lower": lower, "upper": upper}
            case "lognormal":
                sigma = self.log_sd or float(log_sd(self.cv))
                mu = math.log(self.median or 1)
                return {"mu": mu, "sigma": sigma, "lower": lower, "upper": upper}
            case "halfnormal":
                return {"sigma": self.scale or 0.0}
            case "gamma":
                return {"alpha": (mean / sd) ** 2, "beta": mean / sd**2}
            case "beta":
                share, spread = (mean - lower) / (upper - lower), sd / (upper - lower)
                size = share * (1 - share) / spread**2 - 1
                return {"alpha": share * size, "beta": (1 - share) * size}
        return {"lower": lower, "upper": upper}

    def frozen(self) -> Any:
        """The SciPy distribution of the parameter, or of its log if `on_log_scale`."""
        from scipy import stats

        given = self.arguments()
        match self.distribution:
            case "normal" | "lognormal":
                bounds = [(given[key] - given["mu"]) / given["sigma"] for key in ("lower", "upper")]
                return stats.truncnorm(bounds[0], bounds[1], given["mu"], given["sigma"])
            case "halfnormal":
                return stats.halfnorm(scale=given["sigma"])
            case "gamma":
                return stats.gamma(given["alpha"], scale=1 / given["beta"])
            case "beta":
                lower, upper = self.support
                return stats.beta(given["alpha"], given["beta"], lower, upper - lower)
        return stats.uniform(given["lower"], given["upper"] - given["lower"])

    def quantile(self, probability: float) -> float:
        if self.fixed is not None:
            return self.fixed
        value = float(self.frozen().ppf(probability))
        return math.exp(value) if self.on_log_scale else value

    def describe(self) -> str:
        if self.fixed is not None:
            return f"fixed at {_brief(self.fixed)}"
        shown = self.model_dump(exclude_none=True, exclude={"distribution", "reason", "start"})
        return f"{self.distribution}({', '.join(f'{k} {_brief(v)}' for k, v in shown.items())})"


def _brief(value: float) -> str:
    """Six digits at most, with a large number grouped as in TOML."""
    return f"{float(f'{value:g}'):_.12g}" if abs(value) >= 10_000 else f"{value:g}"
