"""Age compositions, with their bins, ageing keys and likelihoods."""

from typing import Any

import numpy as np

from pilchard.errors import bad_input
from pilchard.importers.ss3 import files as codes
from pilchard.importers.ss3.drafting import Drafting, Scale
from pilchard.importers.ss3.series import Series

LIKELIHOODS = {
    0: ("multinomial", ""),
    1: ("dirichlet-multinomial", "composition_theta"),
    2: ("saturating-dirichlet-multinomial", "composition_beta"),
}
# An ageing key with no bias and no larger SD misreads no fish.
EXACT_SD = 0.05


class Compositions:
    """`bins` are the first ages of those that the model can tell apart, and `into` says where each goes."""

    def __init__(self, on: Drafting) -> None:
        self.on, edges = on, on.data.age_bins
        self.bins, self.into = np.unique(
            np.clip(edges, *on.draft.ages[[0, -1]]).astype(int), return_inverse=True
        )
        self.owners: dict[tuple[int, int], str] = {}

    def of(self, series: Series, name: str) -> dict[str, Any] | None:
        """Its settings. Its samples are written to their table."""
        on, fleet = self.on, series.fleet
        if not series.ages:
            return None
        own = on.data.age_settings[fleet - 1]
        if own.error not in LIKELIHOODS or (on.data.age_bins % 1).any():
            on.lacks(f"a Tweedie likelihood, or age bins that are not whole ({on.label(fleet)})")
            return None
        if len(self.bins) < len(self.into):
            on.draft.assumed.append(
                "Age bins outside the model's ages are pooled into its first or last age."
            )
        on.add_rows(
            "catch_at_age" if series.is_fleet else "survey_at_age", self._rows(series, name)
        )
        settings: dict[str, Any] = {
            "likelihood": LIKELIHOODS[int(own.error)][0],
            "bins": self.bins.tolist() if len(self.bins) < len(on.draft.ages) else None,
            "pool_tails": own.tail if own.tail >= 0 else None,
            "pool_oldest": int(own.top_pooled) or None,
            "added_constant": own.constant or None,
        }
        if (weight := on.control.weight(codes.AGES, fleet)) != 1:
            settings["likelihood_weight"] = weight
        return settings | self._ageing(series, name) | self._dirichlet(series, name)

    def _rows(self, series: Series, name: str) -> list[dict[str, Any]]:
        on, rows = self.on, []
        factor = on.control.adjustments.get((5, series.fleet), 1)
        least = on.data.age_settings[series.fleet - 1].least_size
        for (year, season), row in series.ages.items():
            place = f"the ages of {on.label(series.fleet)} in {year}"
            if not 1 <= row[5] <= len(on.data.keys) or (row[8:] < 0).any():
                problem = (
                    "name no ageing key of the file, or hold a negative number. Correct the row."
                )
                raise bad_input(on.data.path, place, problem)
            if row[4] == 1:
                on.lacks(f"ages of discards ({on.label(series.fleet)})")
            shares = np.bincount(self.into, row[9:]) / row[9:].sum()
            rows.append(
                {"year": year, "season": season, "fleet" if series.is_fleet else "survey": name}
                | {"sample_size": max(row[8] * factor, least)}
                | {f"age_{age}": share for age, share in zip(self.bins, shares, strict=True)}
            )
        if factor != 1:
            on.draft.used.append(
                f"The sample sizes of {on.label(series.fleet)} are multiplied by their variance adjustment, "
                f"{factor:g}."
            )
        return rows

    def _ageing(self, series: Series, name: str) -> dict[str, Any]:
        """A year without a sample has the key of the first sample."""
        on, ages = self.on, np.arange(self.on.data.oldest + 1)
        used = {cell: int(row[5]) - 1 for cell, row in series.ages.items()}
        chosen = np.full((len(on.data.months), len(on.draft.years)), used[min(used)])
        for (year, season), key in used.items():
            chosen[season, year - on.data.first] = key
        means, sds = on.data.keys[chosen, 0], on.data.keys[chosen, 1]
        if (sds < 0).any():
            on.lacks(f"an ageing key that comes from parameters ({on.label(series.fleet)})")
        means = np.where(means == -1, ages + 0.5, means)
        biased = (means != ages + 0.5).any()
        if not biased and sds.max() <= EXACT_SD:
            return {}
        return {
            "ageing_mean": on.schedule(f"ageing_mean_{name}", means, series.seasons)
            if biased
            else None,
            "ageing_sd": on.schedule(f"ageing_sd_{name}", np.maximum(sds, 1e-6), series.seasons),
        }

    def _dirichlet(self, series: Series, name: str) -> dict[str, Any]:
        on, own = self.on, self.on.data.age_settings[series.fleet - 1]
        if not own.error:
            return {}
        if not own.parameter:
            place = f"the age settings of {on.label(series.fleet)}"
            raise bad_input(
                on.data.path, place, "need the number of a Dirichlet parameter. Give one."
            )
        if any(number == own.parameter and error != own.error for number, error in self.owners):
            on.lacks("one Dirichlet parameter for both kinds of Dirichlet-multinomial")
        owner = self.owners.setdefault((int(own.parameter), int(own.error)), name)
        line = on.control.dirichlet[int(own.parameter) - 1]
        on.constant((LIKELIHOODS[int(own.error)][1], owner), line, Scale(log=True, soft=True))
        return {"name": owner} if owner != name else {}
