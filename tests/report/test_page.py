import os
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import fmu_observers as fo
from fmu_observers.report.charts import Band, Chart, Trace, thin
from fmu_observers.report.page import Page, Section, Table, write_page
from tests import linear
from tests.analysis.studies import study


@pytest.fixture(scope="module")
def browser():
    names = ["chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None and not os.environ.get("CI"):
        pytest.skip("no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def opened(browser, path):
    """The page, once it has been seen to need no network and to raise no error."""
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    page.goto(path.as_uri())
    page.wait_for_selector(".chart .legend")
    assert faults == []
    return page


def test_the_report_draws_offline_and_zooms_as_one(browser, tmp_path):
    result = fo.Study.load(linear.write_study(tmp_path, linear.record())).estimate()
    result.report(tmp_path / "report.html")
    page = opened(browser, tmp_path / "report.html")
    assert "is consistent" in page.inner_text("#verdict")
    assert page.locator(".chart.js-plotly-plot").count() == 9
    drawn = page.evaluate("Array.from(document.querySelector('.chart')._fullData[1].y)")
    np.testing.assert_array_equal(drawn, result["a"])
    box = page.locator(".chart").first.bounding_box()
    page.mouse.move(box["x"] + 150, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 102, steps=4)
    page.mouse.up()
    page.wait_for_timeout(300)
    ranges = page.evaluate(
        "[...document.querySelectorAll('.chart')].map(c => c.layout.xaxis.range)"
    )
    assert ranges[-1] == ranges[0]
    assert np.ptp(ranges[0]) < np.ptp(result["time"]) / 2


def test_dates_doubted_spans_and_the_logs_units_are_drawn(browser, tmp_path):
    kelvin = 295.35 + np.random.default_rng(0).normal(0, 0.1, 200)
    kelvin[120:160] = kelvin[120]
    stamps = pd.date_range("2024-03-31 01:00", periods=200, freq="min", tz="Europe/Berlin")
    with fo.load("tclab") as model:
        assert model.variable("TS").unit == "degC"
    log = pd.DataFrame({"time": stamps, "TS [K]": kelvin})
    with pytest.warns(fo.ObserverWarning, match="converted"):
        result = study(tmp_path, "tclab", "measurements.TS = 0.1\ninputs.Q1 = 0").estimate(log)
    result.report(tmp_path / "report.html")
    page = opened(browser, tmp_path / "report.html")
    chart = "document.querySelector('.chart')"
    assert page.evaluate(f"{chart}._fullLayout.xaxis.type") == "date"
    assert page.evaluate(f"{chart}.data[1].x[60]") == "2024-03-31T03:00:00.000"
    (shape,) = page.evaluate(f"{chart}.layout.shapes")
    assert (shape["x0"][11:16], shape["x1"][11:16]) == ("04:01", "04:39")
    page.check("#units")
    assert page.text_content("figcaption b") == "TH [K]"
    assert page.evaluate(f"{chart}.data[1].y[199]") == pytest.approx(result["TH"][-1] + 273.15)
    figure = result.plot("TH")
    assert figure.data[1].x[60] == np.datetime64("2024-03-31T03:00")
    assert len(figure.layout.shapes) == 1


def test_users_text_stays_text(browser, tmp_path):
    name = '</script><img src=x onerror="window.hit=1"><b>{{7*7}}%{x}\''
    chart = Chart(name, [Trace(name, np.arange(3.0), np.arange(3.0))], name, name)
    section = Section(name, f"`{name}`", [name], Table([name], [[name]]), [chart])
    write_page(Page(name, name, name, [section], [name]), tmp_path / "page.html")
    page = opened(browser, tmp_path / "page.html")
    assert page.evaluate("window.hit") is None
    assert page.text_content("code") == name
    assert [page.text_content(part) for part in ("h1", "td", ".legendtext", ".xtitle")] == [
        name
    ] * 4


@given(st.integers(0, 99), st.integers(4, 300))
def test_thinning_keeps_the_spikes(seed, most):
    random = np.random.default_rng(seed)
    y = np.where(random.random(5000) < 0.1, np.nan, random.standard_cauchy(5000))
    rows = thin(y, most)
    assert len(rows) <= most
    assert {np.nanargmin(y), np.nanargmax(y)} <= set(rows)


def test_a_million_rows_stay_under_10_mb(tmp_path):
    x = np.arange(1e6)
    trace = Trace("y", x, np.sin(x))
    charts = [Chart(str(k), [trace] * 3, "time") for k in range(20)]
    write_page(Page("t", "", "", [Section("s", charts=charts)]), tmp_path / "page.html")
    assert (tmp_path / "page.html").stat().st_size < 10e6


def test_a_thinned_band_keeps_the_extremes_of_both_edges():
    x = np.arange(100_000.0)
    lower, upper = np.sin(x) - 1, np.sin(x) + 1
    lower[12_345], upper[54_321] = -9, 9
    band = Band("b", x, lower, upper).thinned()
    assert len(band.x) < len(x) / 10
    assert (band.x[band.lower.argmin()], band.x[band.upper.argmax()]) == (12_345, 54_321)
