"""Tell a misspelt survey from one that a table holds and the model leaves out on purpose."""

import re
from difflib import SequenceMatcher
from itertools import product

from pilchard.data.data_folder import DataFolder
from pilchard.errors import InputError
from pilchard.tables.layouts import name_key
from pilchard.tables.reading import Table


def check_survey_names(folder: DataFolder) -> None:
    """A name that the model lacks is a slip if it stands where one of the model's surveys is missing.

    It is a survey in its own right if both tables have it, or a scenario adds or removes it.
    """
    config = folder.config
    years = {key: _years_by_survey(table) for key, table in folder.survey_tables.items()}
    declared = {name_key(name): name for name in config.written.surveys}
    added = [each.model.get("surveys") for each in config.scenarios.values()]
    elsewhere = [name for each in added if isinstance(each, dict) for name in each]
    known = {*declared, *map(name_key, [*folder.removed, *elsewhere])}
    for key, here in years.items():
        other = next((each for of, each in years.items() if of != key), {})
        strangers = [name for name in here if name not in known]
        for stranger, (own, name) in product(strangers, declared.items()):
            if stranger in other and (own in here or own in other):
                continue
            if own in here:
                slip = _mistyped(own, stranger) and not here[own] & here[stranger]
            elif key == "indices":
                slip = _alike(own, stranger) or here[stranger] == other.get(own)
            else:
                slip = _mistyped(own, stranger)
            if slip:
                raise _misspelt(folder, key, name, stranger, partly=own in here)
        strangers = [name for name in strangers if name not in other]
        for name in (name for own, name in declared.items() if strangers and own not in here):
            if key == "indices":
                folder.note(
                    f"{folder.survey_tables[key].path.name}: '{name}' has no index, so only its age "
                    f"compositions are fitted. If it is one of {', '.join(strangers)}, give both the "
                    "same name."
                )


def _years_by_survey(table: Table) -> dict[str, set[int]]:
    rows = table.frame[table.frame.filter(["index", "value"]).notna().any(axis=1)]
    names = rows["survey"].map(name_key)
    return {name: set(rows["year"][names == name]) for name in names.unique()}


def _alike(one: str, other: str) -> bool:
    """Nearly the same, but not two of a set, as `ibts q1` and `ibts q3`, or `area a` and `area b`."""
    marks = [re.findall(r"\d+|(?<![^\W_])(?:[^\W\d_]|[ivx]+)$", name) for name in (one, other)]
    return marks[0] == marks[1] and SequenceMatcher(None, one, other).ratio() >= 0.75


def _mistyped(one: str, other: str) -> bool:
    """Alike but for punctuation, or one letter that is added, lost, changed or out of place."""
    if re.sub(r"[\W_]", "", one) == re.sub(r"[\W_]", "", other):
        return True
    shared = sum(block.size for block in SequenceMatcher(None, one, other).get_matching_blocks())
    lettered = one[:-1] == other[:-1] and one[-1] in "abcdensw" and other[-1] in "abcdensw"
    return _alike(one, other) and max(len(one), len(other)) - shared == 1 and not lettered


def _misspelt(folder: DataFolder, key: str, name: str, stranger: str, partly: bool) -> InputError:
    table, model = folder.survey_tables[key], folder.model_path.name
    rows = table.frame[table.frame["survey"].map(name_key) == stranger]
    row, written = rows[["row", "survey"]].iloc[0]
    problem = f"survey '{written}' is not in {model}"
    if not partly:
        survey = folder.config.key(folder.config.parts(name)[0])
        problem += f", and the table has no observations for the key {survey}"
    remedy = f"Did you mean '{name}'? If it is another survey, give it a table of its own."
    return table.error(row, f"{problem}. {remedy}")
