"""The report, in a real browser."""

import csv
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from support.stocks import simulate

import pilchard
from pilchard.reports.results import Results
from pilchard.reports.stock_figures import _stock_recruit
from pilchard.tables.writing import rounded

HOSTILE = "=1+1 <img src=x onerror=alert(1)> $\\é/$"


@pytest.fixture
def page():
    program = os.environ.get("PILCHARD_BROWSER") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if program is None and not os.environ.get("CI"):
        pytest.skip("no Chromium on PATH or in PILCHARD_BROWSER")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser.new_page()
        browser.close()


def test_sardine_report_is_whole_offline_and_fits_a_phone(sardine, page):
    fetched, errors = [], []
    page.on("request", lambda request: fetched.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto((sardine / "report.html").as_uri())
    assert [url for url in fetched if not url.startswith("data:")] == [page.url]
    assert errors == []
    figures = page.eval_on_selector_all(
        "figure",
        "all => all.map(f => [f.children[0].naturalWidth, f.children[0].alt, f.innerText])",
    )
    assert len(figures) == len(list((sardine / "figures").iterdir())) >= 20
    assert all(width > 500 and alt and caption for width, alt, caption in figures)
    result, opening = json.loads((sardine / "summary.json").read_text()), page.inner_text("#result")
    assert opening.startswith("Converged")
    for name in ("biomass", "harvest_guideline"):
        assert all(rounded(value, 2) in opening for value in result[name].values())
    assert "1,319,072" in opening
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.pdf().startswith(b"%PDF")


def test_timeseries_table_holds_the_posterior_quantiles(sardine, sardine_run):
    table = pd.read_csv(sardine / "tables" / "timeseries.csv")
    assert list(table) == ["quantity", "year", "median", "lower", "upper"]
    for name in ("ssb", "recruitment", "biomass", "f"):
        expected = sardine_run["posterior"][name].quantile([0.5, 0.025, 0.975], ("chain", "draw"))
        np.testing.assert_allclose(table.query("quantity == @name").iloc[:, 2:].T, expected)


@pytest.mark.slow
def test_users_names_stay_text(tmp_path, page):
    stock = simulate(years=6, ages=3, drift=0.1)
    stock.model |= {"title": f"</title>{HOSTILE}", "units": {"biomass": HOSTILE}}
    stock.model["fleets"] = {HOSTILE: stock.model["fleets"]["fleet0"]}
    stock.priors["natural_mortality"]["reason"] = HOSTILE
    for name in ("landings", "catch_at_age"):
        stock.tables[name]["fleet"] = HOSTILE
    pilchard.assess(stock.write(tmp_path), tmp_path / "run", draws=20, tune=20)
    page.goto((tmp_path / "run" / "report.html").as_uri())
    assert page.inner_text("h1") == stock.model["title"]
    assert page.locator("img[src=x], script").count() == 0
    cells = [
        cell
        for table in (tmp_path / "run" / "tables").iterdir()
        for row in csv.reader(table.read_text("utf-8-sig").splitlines())
        for cell in row
    ]
    assert f"'{HOSTILE}" in cells
    assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.slow
def test_a_stock_with_catches_alone_is_reported(tmp_path):
    stock = simulate(years=6, ages=3)
    del stock.model["surveys"], stock.model["data"]
    pilchard.assess(stock.write(tmp_path), tmp_path / "run", mode=True)
    assert "no abundance index" in (tmp_path / "run/report.html").read_text("utf-8")


def test_a_year_class_is_named_by_its_year_at_age_zero(stock, tmp_path):
    run = pilchard.assess(stock.write(tmp_path), mode=True)
    recruits = pilchard.timeseries(run).query("quantity == 'recruitment' and year > 2000")
    at_age_one = recruits.nlargest(2, "median")["year"]
    labels = _stock_recruit(Results(run)).figure.axes[0].texts
    assert {int(label.get_text()) for label in labels} == set(at_age_one - 1)
