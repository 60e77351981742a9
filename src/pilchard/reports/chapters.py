"""The figures of a report, chapter by chapter. Only those whose inputs have changed are drawn again."""

import base64
import hashlib
import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from pilchard.reports import advice_figures, review_figures
from pilchard.reports.data_figures import data_figures
from pilchard.reports.drawing import Easel, save
from pilchard.reports.egg_figures import egg_figures
from pilchard.reports.egg_results import EggResults
from pilchard.reports.fit_figures import fit_figures
from pilchard.reports.plotting import Plot
from pilchard.reports.posterior_figures import prior_figures, sampler_figures
from pilchard.reports.process_figures import process_figures
from pilchard.reports.results import Results
from pilchard.reports.stock_figures import fishery_figures, stock_figures
from pilchard.runs.code_digest import code_digest
from pilchard.runs.storage import FIGURE_RECORD, stored_tables

type Chapters = dict[str, Callable[[Any], Iterator[Plot]]]

COMMON_CHAPTERS: Chapters = {
    "eggs": egg_figures,
    "priors": prior_figures,
    "sampler": sampler_figures,
}
STOCK_CHAPTERS: Chapters = {
    "status": advice_figures.status_figures,
    "projection": advice_figures.projection_figures,
    "reference": advice_figures.reference_figures,
    "data": data_figures,
    "stock": stock_figures,
    "fishery": fishery_figures,
    "processes": process_figures,
    "fit": fit_figures,
}
REVIEW_CHAPTERS: Chapters = {
    chapter: partial(review_figures.figures, chapter) for chapter in review_figures.CHAPTERS
}
# The groups that commands add to a run, and the chapters that read each.
READERS = {
    "advice": ["projection"],
    "review": list(REVIEW_CHAPTERS),
    "long_term": ["status", "projection", "reference", "stock"],
}


class Figures:
    """Those for `folder`. Any chapter that is up to date in the folder `earlier` is copied from there."""

    def __init__(
        self,
        results: Results | EggResults,
        folder: Path,
        formats: Sequence[str],
        earlier: Path | None,
    ) -> None:
        self.results, self.folder, self.formats = results, folder, formats
        self.chapters = COMMON_CHAPTERS
        if isinstance(results, Results):
            self.chapters = (
                STOCK_CHAPTERS | self.chapters | (REVIEW_CHAPTERS if results.review else {})
            )
        folder.mkdir(exist_ok=True)
        self.drawn: dict[str, dict[str, Any]] = {}
        for name in self.chapters if earlier else ():
            with suppress(OSError, ValueError, LookupError, TypeError):  # it is then drawn again
                self._copy(name, earlier or folder)
        self.pending = [name for name in self.chapters if name not in self.drawn]

    def _key(self, chapter: str) -> str:
        run = self.results.run
        added = [
            table.to_csv()
            for group, readers in READERS.items()
            if chapter in readers
            for table in stored_tables(run, group).values()
        ]
        attributes = {name: str(value) for name, value in sorted(run.attrs.items())}
        return hashlib.sha256(repr((code_digest(), attributes, added)).encode()).hexdigest()

    def _copy(self, chapter: str, earlier: Path) -> None:
        record = json.loads((earlier.parent / FIGURE_RECORD).read_text("utf-8"))[chapter]
        if record["key"] != self._key(chapter):
            return
        for figure in record["figures"]:
            name = Path(figure["name"]).name
            if _digest(earlier / f"{name}.png") != figure["digest"]:
                return
            for suffix in ("png", *self.formats):
                shutil.copy(earlier / f"{name}.{suffix}", self.folder)
        self.drawn[chapter] = record

    def draw(self, easel: Easel) -> None:
        for name in self.pending:
            self.drawn[name] = {"key": self._key(name), "figures": []}
            for plot in self.chapters[name](self.results):
                converged = self.results.verdict.converged
                easel.save(plot.figure, self.folder / plot.name, converged, self.formats)
                self.drawn[name]["figures"].append(_described(plot))

    def for_page(self) -> dict[str, list[dict[str, Any]]]:
        """Once the files are there."""
        for record in self.drawn.values():
            for figure in record["figures"]:
                figure["digest"] = _digest(self.folder / f"{figure['name']}.png")
        (self.folder.parent / FIGURE_RECORD).write_text(json.dumps(self.drawn), "utf-8")
        return {
            name: [_embedded(figure, self.folder) for figure in record["figures"]]
            for name, record in self.drawn.items()
        }


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _described(plot: Plot) -> dict[str, Any]:
    return {"name": plot.name, "alt": plot.alt, "caption": plot.caption, "shown": bool(plot.shown)}


def _embedded(figure: dict[str, Any], folder: Path) -> dict[str, Any]:
    png = (folder / f"{figure['name']}.png").read_bytes()
    return figure | {"png": base64.b64encode(png).decode()}


def save_figure(plot: Plot, folder: Path, converged: bool) -> dict[str, Any]:
    """One that belongs to no chapter, as a page shows it."""
    save(plot.figure, folder / plot.name, converged)
    return _embedded(_described(plot), folder)
