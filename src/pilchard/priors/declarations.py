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
    "lognormal": (set(), {"median", "mode", "cv", "log_sd", "lower", "upper"}),
    "halfnormal": ({"scale"}, set()),
    "gamma": ({"mean", "sd"}, set()),
    "beta": ({"mean", "sd"}, {"lower", "upper"}),
    "inverse-gamma": ({"shape", "scale"}, set()),
    "uniform": ({"lower", "upper"}, set()),
    "loguniform": ({"lower", "upper"}, set()),
}
SWITCHES = {"log", "soft_bounds", "posterior_only"}


class Prior(Section):
    fixed: float | None = None
    """Hold the parameter at this value, in place of a distribution."""
    distribution: (
        Literal[
            "normal",
            "lognormal",
            "halfnormal",
            "gamma",
            "beta",
            "uniform",
            "loguniform",
            "inverse-gamma",
        ]
        | None
    ) = None
    """The prior's family. An inverse gamma is for an SD, and is the prior of its square, as in BUGS."""
    mean: float | None = None
    """Mean of a normal (before truncation), gamma or beta."""
    sd: Positive | None = None
    """Standard deviation of a normal (before truncation), gamma or beta."""
    median: Positive | None = None
    """Median of a lognormal (before truncation)."""
    mode: Positive | None = None
    """Peak of a lognormal on the natural scale, in place of its median. `--mode` then maximises on that
    scale, and not on the log scale."""
    cv: Positive | None = None
    """CV of a lognormal. Give this or `log_sd`."""
    log_sd: Positive | None = None
    """Standard deviation of the log of a lognormal."""
    scale: Positive | None = None
    """Standard deviation of the normal that a halfnormal folds; or the scale of an inverse gamma."""
    shape: Positive | None = None
    """Shape of an inverse gamma."""
    lower: float | None = None
    """Lower bound. It truncates a normal or lognormal, and stretches a beta (default 0)."""
    upper: float | None = None
    """Upper bound, likewise (default 1 for a beta)."""
    start: float | None = None
    """Where the search for the mode starts. Default: the median, or a value from the data."""
    log: bool = False
    """A normal, gamma, beta or uniform prior is that of the parameter's natural log. So are its bounds and
    its start."""
    soft_bounds: bool = False
    """Add a very weak pull away from both bounds, which gives a mode to a parameter that has no data."""
    posterior_only: bool = False
    """`--mode` takes this prior as flat between its bounds."""
    reason: str = ""
    """Why this prior, or its source. Shown in the report."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = {key for key, value in self if value is not None and value is not False}
        given -= {"reason", "distribution"}
        if self.fixed is not None:
            if self.distribution or given != {"fixed"}:
                raise ValueError("is both fixed and given a distribution. Remove one of the two.")
            return self
        if self.distribution is None:
            raise ValueError(f"needs fixed = value, or a distribution: {', '.join(KEYS)}.")
        needed, allowed = KEYS[self.distribution]
        if extra := given - needed - allowed - {"start"} - SWITCHES:
            keys = ", ".join(sorted(needed | allowed))
            raise ValueError(f"a {self.distribution} prior has no '{min(extra)}'. Use {keys}.")
        if missing := needed - given:
            raise ValueError(f"a {self.distribution} prior needs '{min(missing)}'. Add it.")
        if self.distribution == "lognormal" and len(given & {"median", "mode"}) != 1:
            raise ValueError("a lognormal prior needs 'median', or else 'mode'. Give exactly one.")
        if self.log and self.distribution in (
            "lognormal",
            "loguniform",
            "halfnormal",
            "inverse-gamma",
        ):
            raise ValueError(f"'log' does not go with a {self.distribution} prior. Remove it.")
        if (self.soft_bounds or self.posterior_only) and not all(map(math.isfinite, self.bounds)):
            raise ValueError("soft_bounds and posterior_only need lower and upper. Add them.")
        if self.distribution == "lognormal" and len(given & {"cv", "log_sd"}) != 1:
            raise ValueError("a lognormal prior needs one of 'cv' and 'log_sd'. Give exactly one.")
        self._check_values()
        return self

    def _check_values(self) -> None:
        lower, upper = self.bounds
        if lower >= upper:
            raise ValueError(f"lower ({lower:g}) is not below upper ({upper:g}). Correct them.")
        flat = self.distribution == "loguniform" or self.posterior_only
        if self._of_ratios and (lower < 0 or (lower == 0 and flat)):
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
        return self.log or self._of_ratios

    @property
    def _of_ratios(self) -> bool:
        """Whether it is stated on the natural scale, but is a distribution of the log."""
        return self.distribution in ("lognormal", "loguniform")

    @property
    def support(self) -> tuple[float, float]:
        """On the natural scale."""
        return self.natural(self.bounds[0]), self.natural(self.bounds[1])

    def natural(self, stated: float) -> float:
        return math.exp(min(stated, 700)) if self.log and stated < math.inf else stated

    def at_mode(self) -> "Prior":
        """The prior that `--mode` maximises."""
        if self.posterior_only:
            kept = self.model_dump(include={"start", "log", "soft_bounds", "reason"})
            kept["distribution"] = "loguniform" if self._of_ratios else "uniform"
            return Prior(lower=self.bounds[0], upper=self.bounds[1], **kept)
        return self.model_copy(update={"median": self.mode, "mode": None}) if self.mode else self

    @property
    def bounds(self) -> tuple[float, float]:
        """On the scale that it is stated on."""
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
        lower, upper = self.bounds
        mean, sd = self.mean or 0.0, self.sd or 0.0
        if self._of_ratios:
            lower, upper = math.log(lower) if lower else -math.inf, math.log(upper)
        match self.distribution:
            case "normal":
                return {"mu": mean, "sigma": sd, "lower": lower, "upper": upper}
            case "lognormal":
                sigma = self.log_sd or float(log_sd(self.cv))
                mu = math.log(self.mode) + sigma**2 if self.mode else math.log(self.median or 1)
                return {"mu": mu, "sigma": sigma, "lower": lower, "upper": upper}
            case "halfnormal":
                return {"sigma": self.scale or 0.0}
            case "inverse-gamma":
                return {"alpha": self.shape or 0.0, "beta": self.scale or 0.0}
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
            case "inverse-gamma":
                return stats.gengamma(given["alpha"], -2, scale=math.sqrt(given["beta"]))
            case "gamma":
                return stats.gamma(given["alpha"], scale=1 / given["beta"])
            case "beta":
                lower, upper = self.bounds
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
        shown = self.model_dump(
            exclude_none=True, exclude={"distribution", "reason", "start", *SWITCHES}
        )
        text = f"{self.distribution}({', '.join(f'{k} {_brief(v)}' for k, v in shown.items())})"
        return (
            text
            + " of its log" * self.log
            + " of its square" * (self.distribution == "inverse-gamma")
        )


def _brief(value: float) -> str:
    """Six digits at most, with a large number grouped as in TOML."""
    return f"{float(f'{value:g}'):_.12g}" if abs(value) >= 10_000 else f"{value:g}"
