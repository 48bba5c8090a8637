"""The EEG page in real Chromium, on a finished recording whose every sample is known."""

import contextlib
import itertools
import json
import re
import sys

import numpy as np
import pytest
from scipy import signal

from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import SourceStatus
from quietbore.core.layout import find_layout
from quietbore.io.cleaned import CleanedWriter
from quietbore.live.messages import Cleaned
from quietbore.live.monitor.server import MonitorServer
from quietbore.live.monitor.view import View
from quietbore.viewer.files import FileFeed
from quietbore.viewer.pair import open_pair
from quietbore.viewer.server import PageServer
from support.browser import HOSTILE, chromium, opened

RATE, SECONDS, PIXELS_PER_MM = 500, 60, 96 / 25.4
OLD = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2".split()  # noqa: SIM905
NAMES = [*OLD, HOSTILE, *(f"E{n}" for n in range(42)), "CWL1", "ECG"]
BANANA = (
    "Fp1–F7 F7–T3 T3–T5 T5–O1 Fp2–F8 F8–T4 T4–T6 T6–O2 Fp1–F3 F3–C3 C3–P3 P3–O1 "
    "Fp2–F4 F4–C4 C4–P4 P4–O2 Fz–Cz Cz–Pz"
)
TRANSVERSE = (
    "F7–Fp1 Fp1–Fp2 Fp2–F8 F7–F3 F3–Fz Fz–F4 F4–F8 T3–C3 C3–Cz Cz–C4 C4–T4 "
    "T5–P3 P3–Pz Pz–P4 P4–T6 T5–O1 O1–O2 O2–T6"
)
TITLE = "a&amp;b.vhdr" if sys.platform == "win32" else f"{HOSTILE}.vhdr"

# Noise on electrode offsets for 20 s, then nothing but single samples.
SAMPLES = np.zeros((SECONDS * RATE, len(NAMES)), np.float32)
_noise = np.random.default_rng(0).normal(size=(20 * RATE + 1, len(NAMES)))
SAMPLES[: 20 * RATE] = 20 * _noise[1:] + 5000 * _noise[0]
SAMPLES[round(45.502 * RATE), NAMES.index("F3")] = -100
SAMPLES[round(52.502 * RATE), NAMES.index("ECG")] = 1000

WAVES = """async ([montage, filters, first, stop]) => {
    const [{ Track }, { Waves }, { tracesOf }, { spectrum }] = await Promise.all(
        ["feed", "waves", "montages", "plots"].map((name) => import(`./${name}.js`)));
    const recording = await (await fetch("recording")).json(), { channels, rate } = recording;
    const track = new Track("cleaned", recording);
    const traces = tracesOf(montage, channels).slice(0, 18);
    const averaged = [...channels.keys()].filter((n) => channels[n].good);
    const waves = new Waves(track, traces, { filters, averaged, seconds: (stop - first) / rate });
    for (const reached of [first + 1, first + 77, stop]) {  // as samples come in live
        await track.cover(0, reached);
        waves.advance(first, reached);
    }
    const values = traces.map((_, n) => [...waves.slice(n, first, stop)]);
    const decibels = spectrum(waves.slice(0, first, stop), rate);
    return JSON.stringify([traces.map(({ label }) => label), values, decibels]);
}"""
# The first and the last row of pixels that has ink, for each column that has.
INK = """(canvas, [top, bottom]) => {
    const { width } = canvas, found = [];
    const { data } = canvas.getContext("2d").getImageData(0, top, width, bottom - top);
    for (let x = 0; x < width; x++) {
        const rows = [...Array(bottom - top).keys()]
            .filter((y) => data[4 * (y * width + x) + 3] > 30);
        if (rows.length) found.push([x, top + rows[0], top + rows.at(-1)]);
    }
    return found;
}"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    for name, samples in (TITLE, SAMPLES), ("raw.vhdr", 2 * SAMPLES):
        with CleanedWriter(folder / name, NAMES, RATE) as writer:
            writer.write(samples)
            writer.annotate(HOSTILE, 12.0)
            writer.annotate("Stimulus/S  1", 13.0)
            writer.annotate("BAD_movement", 24.0, 2.0)
            writer.annotate(f"BAD_{HOSTILE}", 33.0, 0.5)
            writer.annotate("Rack/the lead of Fp1 is off", 22.0, 3.0)
    feed = FileFeed(open_pair(folder / TITLE, folder / "raw.vhdr"), at=5.0)
    with contextlib.closing(PageServer(feed, 0)) as server, chromium() as browser:
        yield browser, server.url


@pytest.fixture
def page(served):
    with opened(*served) as page:
        yield page


def labels(page):
    return page.locator("#labels bdi").all_text_contents()


def press(page, key, start):
    page.keyboard.press(key)
    page.wait_for_selector(f"#chart[data-from='{start}']")


def go_to(page, time, start):
    page.keyboard.press("g")
    page.keyboard.type(time)
    press(page, "Enter", start)


def test_montages_filters_and_spectrum_agree_with_scipy(page):
    column = dict(zip(NAMES, SAMPLES.T.astype(float), strict=True))
    column["Avg"] = SAMPLES[:, :-2].mean(axis=1, dtype=float)  # neither the loop nor the ECG
    first, stop = 12 * RATE, 15 * RATE
    for montage, wanted, low, high, notch in (
        ("longitudinal", BANANA.split(), 1, 70, 50),
        ("transverse", TRANSVERSE.split(), 5, 15, 0),
        ("average", [f"{name}–Avg" for name in OLD[:18]], 0, 35, 60),
        ("referential", OLD[:18], 0.3, 0, 0),
    ):
        filters = {"low": low, "high": high, "notch": notch}
        names, values, decibels = json.loads(page.evaluate(WAVES, [montage, filters, first, stop]))
        assert names == wanted
        pairs = (name.partition("–") for name in wanted)
        expected = np.array([column[a] - column.get(b, 0) for a, _, b in pairs])[:, :stop]
        stages = [signal.butter(1, low, "high", fs=RATE)] if low else []
        stages += [signal.butter(2, high, fs=RATE)] if high else []
        stages += [signal.iirnotch(notch, 30, RATE)] if notch else []
        for b, a in stages:  # from the recording's start, which the page does not go back to
            expected = signal.lfilter(b, a, expected, zi=signal.lfilter_zi(b, a) * expected[:, :1])[
                0
            ]
        np.testing.assert_allclose(values, expected[:, first:], atol=0.5)  # of 20 µV rms
        power = signal.welch(np.array(values[0]), RATE, nperseg=RATE)[1][1:101]
        np.testing.assert_allclose(decibels, 10 * np.log10(power + 1e-6), atol=0.01)


def test_names_of_either_system_pair_up_only_on_a_shared_reference(page):
    script = """async (names) => (await import("./montages.js"))
        .tracesOf("longitudinal", names.map((name) => ({ name, role: "eeg" })))
        .map((t) => t.label)"""
    assert page.evaluate(script, ["FP1", "f7", "T7", "T5", "O1."]) == [
        "FP1–f7",
        "f7–T7",
        "T7–T5",
        "T5–O1",
    ]
    assert page.evaluate(script, ["EEG Fp1-A1", "EEG F7-A1", "EEG T3-A2"]) == ["Fp1–F7"]
    assert page.evaluate(script, ["Fp1-F7", "F7-T3"]) == []


def peak(page, label, reach):
    """Where a flat trace's one peak lies across the page, from 0 to 1, and its mm upward."""
    top = page.locator("#labels button", has_text=label).first.evaluate("b => b.style.top")
    y = round(float(top.removesuffix("px")))
    ink = np.array(page.locator("#ink").evaluate(INK, [y - reach, y + reach]))
    up, down = np.median(ink[:, 1]) - ink[:, 1], ink[:, 2] - np.median(ink[:, 2])
    at, height = (up.argmax(), up.max()) if up.max() > down.max() else (down.argmax(), -down.max())
    return (ink[at, 0] - ink[0, 0]) / np.ptp(ink[:, 0]), height / PIXELS_PER_MM


def test_a_single_sample_is_drawn_at_its_time_height_and_polarity(page):
    for key, value in {"rows": "8", "seconds": "30", "low": "0", "high": "0"}.items():
        page.select_option(f"#{key}", value)
    page.keyboard.press("r")
    press(page, "End", 30)  # 15 samples to a pixel
    place = pytest.approx(15.502 / 30, abs=0.003)
    assert peak(page, "F3", 60) == (place, pytest.approx(10, abs=0.5))
    assert "negative up" in page.inner_text("#legend")
    assert peak(page, "ECG", 40) == (pytest.approx(0.75, abs=0.003), pytest.approx(5, abs=0.5))

    page.select_option("#polarity", "positive")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    page.wait_for_selector("#conventions:has-text('· positive up')")
    assert peak(page, "F3", 60) == (place, pytest.approx(-5, abs=0.5))
    page.keyboard.press("r")
    page.wait_for_selector("#raw-legend:has-text('same sensitivity')")
    assert peak(page, "F3", 60) == (place, pytest.approx(-10, abs=0.5))  # the raw one is twice it


def test_every_channel_and_mark_is_reached_and_text_stays_text(page):
    assert page.inner_text("#title") == TITLE
    seen = labels(page)
    for number in 2, 3:
        page.keyboard.press("PageDown")
        page.wait_for_selector(f"#paging:text-is('Traces {number}/3')")
        seen += labels(page)
    assert seen.count("ECG") == 3
    assert [name for name in seen if name != "ECG"] == NAMES[:-1]

    press(page, "e", 7)
    assert f"0:12.00  Comment/{HOSTILE}" in page.inner_text("#marks")
    press(page, "e", 8)
    press(page, "b", 19)
    shades = page.locator("#overlay").evaluate(
        "c => [0.4, 0.57].map(x => c.getContext('2d').getImageData(x * c.width, 99, 1, 1).data[3])"
    )
    assert shades[0] < 80 < shades[1]
    press(page, "b", 28)
    assert f"BAD_{HOSTILE}, 0.5 s" in page.inner_text("#marks")
    page.keyboard.press("b")
    assert page.inner_text("#said") == "There is no later bad stretch."
    press(page, "Shift+B", 19)

    page.keyboard.press("m")
    page.wait_for_selector("#conventions:has-text('average of 61 good')")  # Fp1 is off
    go_to(page, "0:44", 39)
    assert "average of 62 good" in page.inner_text("#legend")
    page.click("#labels button:has-text('Cz')")
    page.keyboard.press("x")
    page.wait_for_selector("#conventions:has-text('average of 61 good')")
    assert page.inner_text("#labels .left-out") == "Cz–Avg"
    page.click("#overview", position={"x": 1, "y": 10})
    page.wait_for_selector("#chart[data-from='0']")


def test_live_samples_are_fetched_once_and_drawn_as_a_whole_page_would_be(served):
    view = View(find_layout(RATE, NAMES), Setup())

    def feed(first, stop):
        block = Block.of(first, SAMPLES[first:stop].astype(float))
        view.add_raw(block)
        view.add_cleaned(Cleaned(block, []))

    def picture():
        script = """c => c.getContext("2d").getImageData(0, 0, c.width, c.height).data
            .filter((_, n) => n % 4 === 3).join()"""
        return np.array(page.locator("#ink").evaluate(script).split(","), int)

    feed(0, 4 * RATE)
    kilohms = {"Fp1": 4.0, "Fp2": 31.5, HOSTILE: "open", "ECG": "no current"}
    view.status = SourceStatus(impedances=kilohms, impedance_limit=30)
    with (
        contextlib.closing(MonitorServer(view, 0, print)) as server,
        opened(served[0], server.url, width=600) as page,
    ):
        asked, stops = [], range(4 * RATE, 6 * RATE + 1, 125)  # over the end of a page of 5 s
        page.on(
            "request", lambda each: asked.extend(re.findall(r"first=(\d+)&stop=(\d+)", each.url))
        )
        for first, stop in itertools.pairwise(stops):
            feed(first, stop)
            page.wait_for_selector(f"#chart[data-from='{stop / RATE - 5:g}']")
        assert [tuple(map(int, each)) for each in asked] == list(itertools.pairwise(stops))
        bit_by_bit = picture()
        page.keyboard.press("ArrowUp")
        assert np.abs(picture() - bit_by_bit).sum() > 0.3 * bit_by_bit.sum()
        page.keyboard.press("ArrowDown")
        assert np.abs(picture() - bit_by_bit).sum() < 0.03 * bit_by_bit.sum()
        page.wait_for_selector("#banner:has-text('No new samples')")
        assert page.locator("#impedances .bad bdi").all_text_contents() == ["Fp2", HOSTILE]
        assert "1 carried no current" in page.inner_text("#impedances-verdict")


def test_a_narrow_window_needs_no_scrolling_sideways(served):
    with opened(*served, width=400) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        assert page.locator("#chart").bounding_box()["height"] > 400
