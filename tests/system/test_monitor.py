"""The monitor in a real browser, and the changes that it makes to a recording."""

import contextlib
import re
import threading
from concurrent.futures import ThreadPoolExecutor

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
from support.browser import HOSTILE, ask, chromium, opened, post
from support.live import Cable, marks, record, scan


def change(url, key, value):
    return post(url, "/change", key=key, value=value)


@pytest.fixture
def served():
    requests = []
    server = MonitorServer(View(Layout(1000, ("Cz",), (0,)), Setup()), 0, requests.append)
    yield server.url, requests
    server.close()


def test_only_its_own_page_may_read_or_change(served):
    url, requests = served
    assert url.startswith("http://127.0.0.1:")
    body, port = {"key": "gradient.averages", "value": 8}, url.split(":")[2].rstrip("/")
    rebound = {"Host": f"example.org:{port}", "Origin": f"http://example.org:{port}"}
    for headers in {}, {"Origin": "null"}, {"Origin": "http://127.0.0.1:1"}, rebound:
        assert ask(url, "POST", "/change", body, **headers)[0] == 403
        assert ask(url, "POST", "/note", {"text": "a"}, **headers)[0] == 403
    for path in (
        "/",
        "/ink.js",
        "/state",
        "/recording",
        "/feed",
        "/templates",
        "/samples?signal=raw",
    ):
        assert ask(url, "GET", path)[0] == 200
        assert ask(url, "GET", path, Host=rebound["Host"])[0] == 403
        assert ask(url, "GET", path, Origin="http://127.0.0.1:1")[0] == 403
    assert ask(url, "GET", "/../server.py")[0] == 404
    assert not requests
    assert ask(url, "GET", "/state?channel=-x")[1]["names"] == ["Cz"]
    assert change(url, *body.values())[0] == 202
    assert requests == [("gradient.averages", 8)]


def test_the_released_routes_answer(served):
    url, _ = served
    assert all(ask(url, "GET", path)[0] == 200 for path in ("/page.css", "/page.js", "/plots.js"))
    state = ask(url, "GET", "/state")[1]
    keys = "now seconds names channel shown raw cleaned ecg bad triggers beats spectrum averages"
    assert set(state) == {*keys.split(), "heart_rate", "lights", "rack", "settings"}
    assert set(state["rack"]) >= {"connected", "clock", "locked", "leads_off", "spo2", "alerts"}


@pytest.mark.parametrize(
    "query", ["signal=other", "signal=raw&first=-1", "signal=raw&first=2", "signal=raw&stop=999999"]
)
def test_an_impossible_request_for_samples_is_refused(served, query):
    assert ask(served[0], "GET", f"/samples?{query}")[0] == 400


@pytest.mark.parametrize(
    "body",
    [
        {"ago": 1},
        {"text": " "},
        {"text": 7},
        {"text": "a" * 501},
        {"text": "a", "ago": -1},
        {"text": "a", "ago": float("nan")},
    ],
)
def test_an_impossible_note_is_refused(served, body):
    url, requests = served
    assert (post(url, "/note", **body)[0], requests) == (400, [])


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
    status, answer = change(url, key, value)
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
            assert change(url, *coming.pop(int(seconds)))[0] == 202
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


def inked(page, canvas):
    """The share of a canvas's columns that have something dark in them."""
    return page.locator(canvas).evaluate("""canvas => {
        const { width, height } = canvas, columns = new Set();
        const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
        for (let at = 0; at < width * height; at++)
            if (data[4 * at + 3] > 100 && data[4 * at + 1] < 80) columns.add(at % width);
        return columns.size / width;
    }""")


def check_health(page):
    for light in "lock.good", "trigger.good", "lead-off.bad":
        page.wait_for_selector(f"#light-{light}")
    assert abs(int(page.inner_text("#heart-rate")) - 66) < 8
    assert page.inner_text("#spo2") == "97"
    page.wait_for_selector(f"#alerts li:has-text('{HOSTILE}')")
    assert page.inner_text("#labels .off") == HOSTILE
    link = dict(
        zip(*(page.locator(f"#link {t}").all_inner_texts() for t in ("dt", "dd")), strict=True)
    )
    assert (link["Samples lost"], link["Damaged bytes"], link["Leads off"]) == ("0", "0", HOSTILE)
    page.keyboard.press("m")
    page.wait_for_selector("#conventions:has-text('average of 6 good')")  # of 7, and no ECG


def check_settings(page):
    for section in "gradient", "pulse", "settings-section":
        page.click(f"#{section} summary")
    page.wait_for_selector("#pulse .correlation:has-text('%')")
    assert 80 < float(page.inner_text("#gradient .correlation").rstrip("%")) <= 100
    for canvas in "#ink", "#spectrum", "#gradient canvas", "#pulse canvas":
        assert inked(page, canvas) > 0.6
    page.fill("[name='gradient.averages']", "999")
    page.keyboard.press("Enter")
    page.wait_for_selector("#answer:has-text('must be 1 to 256')")
    page.fill("[name='gradient.averages']", "4")
    page.keyboard.press("Enter")
    page.wait_for_selector("#gradient .count:text-is('4')")
    page.click("#gradient button")
    page.wait_for_selector("#gradient .count:text-is('–')")


def test_the_page_shows_a_recording_and_changes_it(tmp_path):
    told, started, done = [], threading.Event(), threading.Event()

    def slow_down(cable):
        cable.pause, cable.rack.front_end.faults.leads_off = 0.008, (1,)
        started.set()

    cable, note = Cable(scan(120, 8), {16_000: slow_down}), f"{HOSTILE}, é 脳"
    names = ("T7", HOSTILE, *scan(120, 8).names[2:])
    setup = Setup(ChannelSettings(names), rack=RackSettings(oximeter="nonin_7", lead_off=True))
    with chromium() as browser, ThreadPoolExecutor(1) as pool, contextlib.ExitStack() as pages:
        recording = pool.submit(
            record, tmp_path, cable, 120, setup, lambda _: not done.is_set(), told,
            servers=Servers(monitor=True),
        )  # fmt: skip
        try:
            assert started.wait(120)
            url = re.search(r"Monitor: (\S+)", "\n".join(told))[1]
            page = pages.enter_context(opened(browser, url))
            check_health(page)

            # Scrolled back to before the page was opened, a note still goes to the present.
            page.keyboard.press("Home")
            page.wait_for_selector("#chart[data-from='0']")
            assert page.inner_text("#mode").startswith("Paused")
            assert "BAD_gradient" in page.inner_text("#marks")
            before = cable.position
            page.keyboard.press("n")
            after = cable.position
            while cable.position < after + 1500:
                page.wait_for_timeout(50)
            page.keyboard.insert_text(note)
            page.keyboard.press("Enter")
            page.keyboard.press(" ")
            page.wait_for_selector(f"#marks li:has-text('Note/{note}')")
            assert page.inner_text("#mode") == "Live"
            check_settings(page)
        finally:
            done.set()
        result = recording.result()
        page.wait_for_selector("#banner:has-text('does not answer')")
    ((at, _),) = marks(result.raw, f"Note/{note}")
    assert before - 500 < at < after + 500  # the note was saved 1500 samples after the key
    assert abs(marks(result.cleaned, f"Note/{note}")[0][0] - at / 2) <= 0.5
    assert marks(result.raw, "Setting/gradient.averages = 4")
    assert marks(result.raw, 'Setting/restart = "gradient"')
