"""The monitor in a real browser, and the changes that it makes to a recording."""

import http.client
import json
import os
import re
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import quietbore
from quietbore.config.changes import Change
from quietbore.config.channels import ChannelSettings
from quietbore.config.gradient import GradientSettings
from quietbore.config.output import OutputSettings
from quietbore.config.rack import RackSettings
from quietbore.config.setup import Setup
from quietbore.core.layout import Layout
from quietbore.live.messages import Servers
from quietbore.live.monitor.server import MonitorServer
from quietbore.live.monitor.view import View
from support.live import Cable, marks, record, scan

HOSTILE = "<img src=x onerror=alert(1)>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


def ask(url, method, path, body=None, **headers):
    link = http.client.HTTPConnection(url.split("/")[2], timeout=20)
    link.request(method, path, body and json.dumps(body), headers)
    with link.getresponse() as response:
        answer = response.status, json.load(response)
    link.close()
    return answer


def post(url, key, value):
    return ask(url, "POST", "/change", {"key": key, "value": value}, Origin=url.rstrip("/"))


@pytest.fixture
def served():
    requests = []
    server = MonitorServer(View(Layout(1000, ("Cz",), (0,)), Setup()), 0, requests.append)
    yield server.url, requests
    server.close()


def test_only_its_own_page_may_read_or_change(served):
    url, requests = served
    assert url.startswith("http://127.0.0.1:")
    change, port = {"key": "gradient.averages", "value": 8}, url.split(":")[2].rstrip("/")
    rebound = {"Host": f"example.org:{port}", "Origin": f"http://example.org:{port}"}
    for headers in {}, {"Origin": "null"}, {"Origin": "http://127.0.0.1:1"}, rebound:
        assert ask(url, "POST", "/change", change, **headers)[0] == 403
    assert ask(url, "GET", "/state", Host=rebound["Host"])[0] == 403
    assert ask(url, "GET", "/../server.py")[0] == 404
    assert not requests
    assert ask(url, "GET", "/state?channel=-x")[1]["names"] == ["Cz"]
    assert post(url, *change.values())[0] == 202
    assert requests == [("gradient.averages", 8)]


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("gradient.averages", 0, "must be 1 to 256"),
        ("gradient.averages", "many", "a whole number"),
        ("rack.gain", 6, "cannot change during a recording"),
        ("output.low_pass_hz", 400, "below half the output rate"),
        ("pulse.method", "allen", "needs an ECG"),
        ("restart", [], "restart takes"),
    ],
)
def test_an_impossible_change_is_refused_with_its_cause(served, key, value, cause):
    url, requests = served
    status, answer = post(url, key, value)
    assert (status, requests) == (400, [])
    assert cause in answer["error"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_cleaning_the_raw_file_repeats_the_setup_and_its_changes(tmp_path):
    changes = {
        4: Change("gradient.averages", 3),
        5: Change("output.low_pass_hz", 30.0),
        9: Change("restart", "gradient"),
        13: Change("pulse.method", "maglink"),
        16: Change("restart", "pulse"),
        17: Change("rack.trigger_invert", True),
    }
    coming, told = dict(changes), []

    def should_continue(seconds):
        if int(seconds) in coming:
            url = re.search(r"Monitor: (\S+)", "\n".join(told))[1]
            assert post(url, *coming.pop(int(seconds)))[0] == 202
        return True

    setup = Setup(
        ChannelSettings(("Cz", "a,b", "Heart", "Oz"), "Heart"),
        GradientSettings(skip=("a,b",)),
        output=OutputSettings(rate=250),
        rack=RackSettings(gain=24),
    )
    cable = Cable(scan(20), pause=0.002)
    result = record(
        tmp_path, cable, 20, setup, should_continue, told, servers=Servers(monitor=True)
    )
    assert [each["setting"] for each in result.diagnostics.decisions["changes"]] == [
        str(change) for change in changes.values()
    ]
    ((restarted, _),) = marks(result.cleaned, 'Setting/restart = "gradient"')
    assert any(0 <= at - restarted + 10 < 260 for at, _ in marks(result.cleaned, "BAD_gradient/"))
    again = quietbore.clean(result.raw, live=True).get_data()
    np.testing.assert_allclose(again, result.cleaned.get_data(), rtol=1e-6, atol=1e-12)

    (tmp_path / "other.toml").write_text("[output]\nrate = 250\n")
    other = quietbore.clean(result.raw, live=True, setup=tmp_path / "other.toml").get_data()
    assert np.abs(other - again).max() > 1e-4


@pytest.fixture
def page():
    sync_playwright = pytest.importorskip("playwright.sync_api").sync_playwright

    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        page = browser.new_page(viewport={"width": 1440, "height": 860})
        page.set_default_timeout(90_000)
        yield page
        browser.close()


def inked(page, canvas):
    """The share of a canvas's columns that have the colour of a trace."""
    return page.locator(canvas).evaluate("""canvas => {
        const { width, height } = canvas, columns = new Set();
        const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
        for (let at = 0; at < width * height; at++)
            if (data[4 * at + 2] > 150) columns.add(at % width);
        return columns.size / width;
    }""")


def test_the_page_shows_a_recording_and_changes_it(page, tmp_path):
    told, asked, errors = [], [], []
    started, done = threading.Event(), threading.Event()
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", errors.append)
    page.on("dialog", errors.append)

    def slow_down(cable):
        cable.pause, cable.rack.front_end.faults.leads_off = 0.016, (1,)
        started.set()

    cable = Cable(scan(90, 17), {16_000: slow_down})
    folder = os.environ.get("QUIETBORE_SCREENSHOTS")
    loose = "T8" if folder else HOSTILE
    names = ("T7", loose, *scan(90, 17).names[2:])
    setup = Setup(ChannelSettings(names), rack=RackSettings(oximeter="nonin_7", lead_off=True))
    with ThreadPoolExecutor(1) as pool:
        recording = pool.submit(
            record, tmp_path, cable, 90, setup, lambda _: not done.is_set(), told,
            servers=Servers(monitor=True),
        )  # fmt: skip
        try:
            assert started.wait(120)
            url = re.search(r"Monitor: (\S+)", "\n".join(told))[1]
            page.goto(url)
            for light in "lock.good", "trigger.good", "lead-off.bad":
                page.wait_for_selector(f"#light-{light}")
            page.wait_for_selector("#pulse .correlation:has-text('%')")
            assert abs(int(page.inner_text("#heart-rate")) - 66) < 8
            assert page.inner_text("#spo2") == "97"
            assert 80 < float(page.inner_text("#gradient .correlation").rstrip("%")) <= 100
            for canvas in "#raw", "#cleaned", "#spectrum", "#gradient canvas", "#pulse canvas":
                assert inked(page, canvas) > 0.7
            page.wait_for_selector(f"#alerts li:has-text('{loose}')")

            page.fill("[name='gradient.averages']", "999")
            page.keyboard.press("Enter")
            page.wait_for_selector("#answer:has-text('must be 1 to 256')")
            page.fill("[name='gradient.averages']", "4")
            page.keyboard.press("Enter")
            page.wait_for_selector("#gradient .count:text-is('4')")
            if folder:
                page.screenshot(path=Path(folder, "monitor.png"))
            page.click("#gradient button")
            page.wait_for_selector("#gradient .count:text-is('–')")
        finally:
            done.set()
        result = recording.result()
    page.wait_for_selector("#banner:has-text('does not answer')")
    assert marks(result.raw, "Setting/gradient.averages = 4")
    assert marks(result.raw, 'Setting/restart = "gradient"')
    assert not errors
    assert all(each.startswith(url) for each in asked)
