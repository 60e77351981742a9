"""An imported Stock Synthesis model at Stock Synthesis's own estimates, set beside its tables."""

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

import pilchard
from pilchard.importers.ss3.files import Files
from pilchard.importers.ss3.translation import translate
from pilchard.inference.density import Density
from pilchard.models.build import build

TIER_A = [
    "pacific-sardine-2024",
    "pacific-hake-2025",
    "pacific-hake-2019-2dar",
    "pacific-hake-2018",
    "iberian-sardine-2025",
    "cadiz-anchovy-2024",
    "baltic-herring-2024",
]
HALF_LOG_TWO_PI = np.log(2 * np.pi) / 2


def write_draft(draft, out):
    for name, text in draft.files().items():
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_text(text, "utf-8")
    return out / draft.model_file


class AtEstimates:
    """Each method gives ours and theirs."""

    def __init__(self, folder, out):
        self.folder, self.files = folder, Files(folder)
        self.files.take_par_values()
        self.assessment = pilchard.load(write_draft(translate(self.files), out))
        self.structure, self.config = self.assessment.structure, self.assessment.config
        self.density = Density(build(self.assessment, natural=True, at_mode=True))
        point = self._point()[None]
        self.values = {name: each[0] for name, each in self.density.values(point).items()}
        self.terms = {name: each[0] for name, each in self.density.log_terms(point).items()}
        self.priors = {name: each[0] for name, each in self.density.log_priors(point).items()}

    def _point(self):
        """The parameters start at their estimates. The deviations are put in here."""
        par, slots, point = self.files.par, self.density.slots, self.density.start.copy()
        classes = self.structure.year_classes
        names = "recdev_early", "recdev1", "recdev2", "Fcast_recruitments"
        deviations = np.concatenate([each for name in names for each in par.get(name, ())])
        deviations = deviations[: len(classes.years)]
        point[slots["free_deviation"]] = deviations[classes.estimated]
        vectors, fields = par.get("parm_dev", []), self.files.control.fields
        if "parameter_deviation" in slots:
            point[slots["parameter_deviation"]] = np.concatenate(
                vectors[: len(vectors) - len(fields)]
            )
        ours = self.structure.selectivity.semi_parametric.values()
        for field, own, values in zip(
            fields, ours, vectors[len(vectors) - len(fields) :], strict=True
        ):
            point[slots[f"{own.name}_step"].ravel()] = values / field.sigmas[0].value
        return point

    def table(self, name):
        return pd.read_csv(self.folder / f"{name}.csv")

    def numbers(self):
        theirs = self.table("numbers_at_age").query("era == 'TIME' and season == 1")
        return self.values["numbers"], theirs.iloc[:, 4:].to_numpy()

    def ssb(self):
        return self.values["ssb"], self.table("timeseries").query("era == 'TIME'")["ssb"].to_numpy()

    def indices(self):
        rows = self.structure.observations["index"].rows.assign(ours=self.values["expected_index"])
        rows["name"] = [self.config.label(name).split(",")[0] for name in rows["group"]]
        theirs = self.table("index_fit").query("used == 1")
        theirs = theirs[theirs["name"].isin(rows["name"])].sort_values(["name", "year", "month"])
        ours = rows.sort_values(["name", "year", "source_at"])["ours"]
        return ours.to_numpy(), theirs["expected"].to_numpy()

    def likelihoods(self):
        """Stock Synthesis leaves out the constants of each density, and they are taken off ours."""
        ours = {
            "Catch": (self.density.errors(self._point()[None])["landings"] ** 2).sum() / 2,
            "Equil_catch": -self.terms.get("equilibrium_catch_fit", 0),
            "Survey": self._indices(),
            "Age_comp": self._ages(),
            "Recruitment": self._recruitment(),
            "InitEQ_Regime": -self.terms.get("initial_regime", 0),
            "Parm_priors": self._stated_priors(),
            "Parm_softbounds": -self.terms.get("soft_bounds", 0),
            "Parm_devs": self._parameter_deviations(),
        }
        theirs = self.table("likelihood").query("fleet.isna()").set_index("component")["value"]
        theirs["Recruitment"] += theirs["Forecast_Recruitment"]
        return pd.DataFrame({"ours": ours, "theirs": theirs.reindex(ours).fillna(0)}).astype(float)

    def _indices(self):
        observed = self.structure.observations["index"].observed
        return -(self.terms["index"] + np.log(observed) + HALF_LOG_TWO_PI).sum()

    def _ages(self):
        ages = self.structure.observations["composition"]
        shares, size = np.nan_to_num(ages.observed), ages.rows["size"].to_numpy(dtype=float)
        counts = shares * size[:, None]
        perfect = gammaln(size + 1) + (xlogy(counts, shares) - gammaln(counts + 1)).sum(axis=1)
        return (
            perfect * (ages.rows["likelihood"] == "multinomial") - self.terms["composition"]
        ).sum()

    def _recruitment(self):
        count = len(self.structure.year_classes.years)
        rho = self.files.control.recruitment[-1].value
        return (
            -self.terms["free_deviation"]
            - count * HALF_LOG_TWO_PI
            - (count - 1) * np.log(1 - rho**2) / 2
        )

    def _stated_priors(self):
        """Each is measured from its value at the mean that the control file gives."""
        total = -sum(self.priors[name] for name in self.density.built.stated)
        for members in self.assessment.priors.values():
            for prior in (each.at_mode() for each in members.values() if each.fixed is None):
                law = prior.frozen()
                total += law.logpdf(prior.arguments().get("mu", law.mean()))
                total += np.log(np.ptp(prior.bounds)) * (prior.distribution == "beta")
        return total

    def _parameter_deviations(self):
        """For 2D-AR1 it counts the normal's constant only in years that have observations."""
        steps = [
            name for name in self.terms if name.endswith("_step") or name == "parameter_deviation"
        ]
        total = -sum(
            self.terms[n].sum() + self.density.slots[n].size * HALF_LOG_TWO_PI for n in steps
        )
        data = self.files.data
        observed = {*data.indices[:, 0], *data.ages[:, 0], *data.lengths[:, 0]}
        for field in self.files.control.fields:
            years = sum(field.years[0] <= year <= field.years[1] for year in observed)
            total += (
                years * (np.ptp(field.ages) + 1) * (np.log(field.sigmas[0].value) + HALF_LOG_TWO_PI)
            )
        return total


def worst(ours, theirs):
    """The largest relative difference."""
    assert ours.shape == theirs.shape
    return np.max(np.abs(ours - theirs) / np.where(theirs > 0, theirs, 1))
