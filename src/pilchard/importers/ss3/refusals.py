"""Refuse a model that uses what Pilchard cannot fit, with a list of all that it uses."""

from collections.abc import Iterator

import numpy as np

from pilchard.errors import InputError, bad_input
from pilchard.importers.ss3 import files as codes
from pilchard.importers.ss3.data_file import BYCATCH, FISHERY, PREDATOR, DataFile
from pilchard.importers.ss3.files import Files


def refusal(files: Files, features: list[str]) -> InputError:
    listed = "".join(f"\n  - {feature}" for feature in dict.fromkeys(features))
    return bad_input(
        files.folder,
        "",
        f"this model cannot be imported, since Pilchard cannot yet fit all of it. It uses:{listed}\n"
        "Nothing was written. Pilchard imports age-based models of one sex and one area, with weights from "
        "wtatage.ss. To import a simpler version, take these out of a copy of the files.",
    )


def unsupported(files: Files) -> list[str]:
    """What rules the model out as a whole. Rarer options come to light as it is translated."""
    stops = [each for each in (files.data.stopped_at, files.control.stopped_at) if each]
    return [*_structure(files), *_observations(files), *_selectivity(files), *stops]


def _names(data: DataFile, fleets: np.ndarray | list[int]) -> str:
    return ", ".join(data.fleets[int(fleet) - 1].name for fleet in np.unique(fleets))


def _structure(files: Files) -> Iterator[str]:
    data, control = files.data, files.control
    if data.sexes == 2:
        yield "two sexes"
    if data.areas > 1:
        yield "several areas"
    if data.months.sum() < 11.9:
        yield "seasons that stand for years"
    if not control.weights_from_file:
        yield "weights and maturity from a growth curve, and not from wtatage.ss"
    if len(getattr(control, "settlements", ())) > 1:
        yield "several settlements of recruits"
    for kind, what in ((BYCATCH, "bycatch fleets"), (PREDATOR, "predators")):
        if fleets := [n for n, fleet in enumerate(data.fleets, 1) if fleet.kind == kind]:
            yield f"{what} ({_names(data, fleets)})"


def _observations(files: Files) -> Iterator[str]:
    data = files.data
    ages = files.fitted(data.ages, codes.AGES)
    for what, rows in (
        ("length compositions", files.fitted(data.lengths, codes.LENGTHS)),
        ("ages conditional on length", ages[_conditional(data, ages)]),
        ("mean size at age", files.fitted(data.sizes_at_age, codes.SIZE_AT_AGE)),
        ("mean body weights or lengths", files.fitted(data.mean_weights, codes.MEAN_WEIGHT)),
        ("discards", files.fitted(data.discards, codes.DISCARDS)),
    ):
        if len(rows):
            yield f"{what} ({_names(data, rows[:, 2])})"


def _conditional(data: DataFile, ages: np.ndarray) -> np.ndarray:
    """Whether each row covers less than the whole range of lengths."""
    bins = data.length_bins if data.range_method == 2 else data.population_bins
    ends = (bins[0], bins[-1]) if data.range_method == 3 and bins.size else (1, len(bins))
    return np.asarray((ages[:, 6] > ends[0]) | ((ages[:, 7] > 0) & (ages[:, 7] < ends[1])))


def _selectivity(files: Files) -> Iterator[str]:
    """Of the fleets that fish, or whose observations depend on it."""
    data, control = files.data, files.control
    indices = files.fitted(data.indices, codes.INDEX)[:, 2].astype(int)
    active = {n for n, fleet in enumerate(data.fleets, 1) if fleet.kind == FISHERY}
    active |= {*indices[data.index_settings[indices - 1, 0] < 2]}
    active |= {
        *files.fitted(data.ages, codes.AGES)[:, 2],
        *files.fitted(data.lengths, codes.LENGTHS)[:, 2],
    }
    if fleets := [n for n, own in control.at_length.items() if own.pattern and n in active]:
        yield f"selectivity at length ({_names(data, fleets)})"
    patterns = [*control.at_length.items(), *control.at_age.items()]
    if fleets := [n for n, own in patterns if own.retention and n in active]:
        yield f"retention and discarding ({_names(data, fleets)})"
