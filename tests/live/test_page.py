"""The operators' page in a real browser, and the metrics."""

import re
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest

import fmu_observers as fo
from fmu_observers.live.page.server import serving_page
from fmu_observers.live.sensor import soft_sensor
from fmu_observers.study.file.live_schema import PageTable
from tests import linear
from tests.live.support import log, write_study
from tests.report.test_page import browser  # noqa: F401

MARKUP = "<img src=x onerror=alert(1)>"
ODD = f'{MARKUP}"\\'


@pytest.fixture
def sensor(tmp_path, linear_file):
    text = linear.STUDY.replace("y2 = {", f"'{ODD}' = {{ variable = \"y2\",")
    with soft_sensor(write_study(tmp_path, linear_file, text=text).context, None, print) as sensor:
        run = linear.record(40, gaps=0)
        for t, *values in np.column_stack((run.times, run.u, run.y)).tolist():
            sensor.put(t, np.array(values), {})
        sensor.settle()
        sensor.assess()
        sensor.exact = linear.kalman(run)
        yield sensor


@contextmanager
def asked(url, path, method="GET", **headers):
    connection = HTTPConnection(urlsplit(url).netloc, timeout=10)
    connection.request(method, path, headers=headers)
    yield connection.getresponse()
    connection.close()


def test_the_page_follows_the_sensor_and_tells_when_it_is_gone(browser, sensor):  # noqa: F811
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    with serving_page(sensor, PageTable(port=0)) as url:
        page.on("request", lambda r: r.url.startswith((url, "data:")) or faults.append(r.url))
        page.goto(url)
        page.wait_for_selector("body.good")
        value, band = page.locator("figure").first.inner_text().splitlines()[1:3]
        x, std = sensor.exact.x[-1, 0], sensor.exact.std[-1, 0]
        shown = [float(number) for number in (value, *band.split(" to "))]
        assert shown == pytest.approx([x, x - 2 * std, x + 2 * std], abs=0.2 * std)
        assert len(page.locator("polyline").first.get_attribute("points").split()) == 40
        for t, y in zip(range(30, 60), 3 * log(30, gaps=0)["u"], strict=True):
            sensor.put(float(t), np.array([0, y, np.nan]), {2: "it is off"})
        sensor.settle()
        sensor.assess()
        page.wait_for_selector("body.uncertain")
        assert f"measured({ODD}): bad" in page.inner_text("#message")
        assert "y1: " in page.inner_text("#findings .fault")
        assert (page.locator("img").count(), faults) == (0, [])
    page.wait_for_selector("body.lost")
    assert page.inner_text("#status") == "No connection"


def test_the_metrics_are_in_the_text_format(sensor):
    with serving_page(sensor, PageTable(port=0)) as url, asked(url, "/metrics") as answer:
        text = answer.read().decode()
    label = r'[a-z]+="(?:[^"\\\n]|\\["\\n])*"'
    lines = [line for line in text.splitlines() if not line.startswith("# ")]
    series = [
        re.fullmatch(rf"fmu_observers_(\w+(?:{{{label}(?:,{label})*}})?) (\S+)", s) for s in lines
    ]
    values = {match[1]: float(match[2]) for match in series}
    assert len(values) == len(lines)
    assert (values["status"], values["rows_total"]) == (0, 40)
    assert values['estimate{variable="b",unit=""}'] == pytest.approx(
        sensor.exact.x[-1, 1], abs=1e-4
    )
    assert values['estimate_std{variable="b",unit=""}'] == pytest.approx(
        sensor.exact.std[-1, 1], abs=1e-4
    )
    assert values[f'channel_good{{channel="measured({MARKUP}\\"\\\\)"}}'] == 1


def test_it_is_read_only_local_and_names_a_port_in_use(sensor):
    with serving_page(sensor, PageTable(port=0)) as url:
        assert url.startswith("http://127.0.0.1:")
        for status, arguments, headers in [
            (501, ("/", "POST"), {}),
            (404, ("/study.toml",), {}),
            (403, ("/state.json",), {"Host": "plant.example"}),
        ]:
            with asked(url, *arguments, **headers) as answer:
                assert answer.status == status
        taken = PageTable(port=urlsplit(url).port)
        with pytest.raises(fo.InputError, match="another `port`"), serving_page(sensor, taken):
            pass
