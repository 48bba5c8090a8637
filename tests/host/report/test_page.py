"""A recording's report, as a browser shows it."""

import html
import json
import re

import mne
import numpy as np
import pytest

from quietbore.config.setup import Setup
from quietbore.core.diagnostics import BadSpan, Diagnostics
from quietbore.io.recording import Recording
from quietbore.report.cleaned import Cleaned
from quietbore.report.page import report_page
from quietbore.report.sections.findings import sentences
from quietbore.report.verdict import judge
from quietbore_sim.scan import Run, simulate_scan
from support.browser import HOSTILE, chromium, opened_file
from support.command import quietbore, waves, write_brainvision

ODD_NAMES = [HOSTILE, "$\\frac$ =1", "a\tb\n" + "x" * 90]


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Its path, and its sidecar."""
    folder, runs = tmp_path_factory.mktemp("report"), [Run(start=7, volumes=22)]
    raw = simulate_scan(seconds=30, rate=1000, channels=17, runs=runs, realistic=True).to_raw()
    raw.rename_channels({raw.ch_names[0]: HOSTILE}).save(folder / "in_raw.fif", verbose="error")
    outputs = "-o", folder / "out.vhdr", "--report", folder / "out.html"
    assert not quietbore("clean", folder / "in_raw.fif", *outputs)
    return folder / "out.html", json.loads((folder / "out.json").read_text("utf-8"))


def cells(page, heading):
    rows = page.locator("section", has=page.get_by_role("heading", name=heading)).locator("tr")
    return {row.split("\t")[0]: row.split("\t")[1:] for row in rows.all_inner_texts()}


@pytest.mark.parametrize("width", [400, 1200])
def test_the_verdict_is_first_and_the_figures_are_the_sidecars(browser, report, width):
    path, sidecar = report
    decisions = sidecar["decisions"]
    verdict = judge(Diagnostics(decisions, warnings=sidecar["warnings"]))
    with opened_file(browser, path, width) as page:
        assert page.locator("h2").first.inner_text() == verdict.headline
        quality = cells(page, "Quality of each run")["Run 1"]
        for cell, kind in zip(quality, ("gradient", "heartbeat"), strict=False):
            found, chance, _ = decisions["quality"]["runs"][0][kind].values()
            assert f"{found:.1f} µV found, {chance:.1f} by chance" in cell
        assert cells(page, "The scan")["Run 1"][1:4] == ["22", "1", "16"]

        pulse, kept = decisions["pulse"], cells(page, "What the pulse filter keeps")
        assert kept[HOSTILE] == [f"{pulse['channel_gain'][HOSTILE]:.0%}", "", "", "", ""]
        for name in pulse["dipole_gain"]["deep"]:
            gains = [pulse["channel_gain"][name]]
            for depth in "cortical", "deep":
                gains += [pulse[key][depth][name] for key in ("dipole_gain", "least_dipole_gain")]
            assert kept[name] == [f"{gain:.0%}" for gain in gains]
        assert f"keeps {pulse['eeg_kept']:.0%} of the ongoing EEG" in page.inner_text("body")
        assert page.get_by_alt_text("A small deep source under each electrode").is_visible()

        # No picture is shrunk so far that its labels cannot be read.
        shrunk = "Math.min(...[...document.images].map(each => each.width / each.naturalWidth))"
        assert page.evaluate(shrunk) > 0.45


def page_of(names, seconds, found, beats=(), microvolts=10, rate=250):
    samples = np.random.default_rng(0).standard_normal((len(names), round(seconds * rate)))
    info = mne.create_info(names, rate, "eeg")
    recording = Recording(mne.io.RawArray(samples * microvolts * 1e-6, info, verbose="error"))
    return report_page(HOSTILE, Cleaned(recording, recording, found, [], beats), Setup())


def test_names_and_warnings_stay_text_and_unknown_places_give_no_head_map(browser, tmp_path):
    pulse = {
        "channel_gain": dict.fromkeys(ODD_NAMES, 0.5),
        "component_maps": {name: [1.0, 0.0] for name in ODD_NAMES},
    }
    decisions = {"pulse": pulse, "breaks": [{"at_s": 6.0, "gap_s": 0}], "ecg_channel": HOSTILE}
    found = Diagnostics(decisions, [HOSTILE], [f"</li>{HOSTILE} {'y' * 200}"])
    page = page_of(ODD_NAMES, 12, found, np.arange(12.0))
    (tmp_path / "a.html").write_text(page, encoding="utf-8")
    with opened_file(browser, tmp_path / "a.html", 400) as page:
        assert page.title() == page.inner_text("h1") == HOSTILE
        assert found.warnings[0] in page.inner_text(".verdict")
        for words in "There is no head map", "Time breaks at 6.0 s", "free of marks and breaks":
            assert words in page.inner_text("body")


def test_a_recording_that_is_all_marked_says_so_of_each_picture():
    runs = [{"start_s": 0, "volumes": 6, "tr_s": 2}]
    found = Diagnostics({"runs": runs}, bad=[BadSpan("gradient", 0, 12)])
    page = page_of(["Cz"], 12, found, np.arange(12.0))
    assert "No page during the scan is free of marks" in page
    assert "None is free of marks, so this is not EEG alone" in page
    assert "Too few heartbeats lie in unmarked EEG" in page


@pytest.mark.parametrize(("seconds", "microvolts"), [(0.004, 10), (3, 0), (3, np.nan)])
def test_one_sample_or_no_signal_still_gives_a_page(seconds, microvolts):
    page = page_of(["Cz"], seconds, Diagnostics(), microvolts=microvolts)
    assert "Its quality was not measured" in page
    assert not re.search(r"\b(nan|None,|inf)\b", re.sub('data:[^"]*', "", page))


@pytest.mark.parametrize("suffix", ["edf", "fif", "set"])
def test_each_format_gets_a_report_with_its_own_warnings(tmp_path, suffix):
    source = write_brainvision(tmp_path / "in.vhdr", 2000 * waves(500, 1), ["Cz"], markers=())
    outputs = "-o", tmp_path / f"out.{suffix}", "--report", tmp_path / "out.html"
    assert not quietbore("clean", source, *outputs)
    warnings = json.loads((tmp_path / "out.json").read_bytes())["warnings"]
    assert any("EDF" in warning for warning in warnings) == (suffix == "edf")
    page = html.unescape((tmp_path / "out.html").read_text("utf-8"))
    assert all(warning.partition("`")[0] in page for warning in warnings)


def test_a_report_that_cannot_be_drawn_does_not_cost_the_cleaning(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("quietbore.report.page.report_page", lambda *_: 1 / 0)
    outputs = "-o", tmp_path / "out.fif", "--report", tmp_path / "out.html"
    assert quietbore("clean", write_brainvision(tmp_path / "in.vhdr"), *outputs) == 1
    assert "out.fif is finished, but its report could not be drawn" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.glob("out*")) == ["out.fif", "out.json"]


def test_findings_are_sentences():
    dropped = [{"name": "CW2", "fault": "flat", "at_s": 3.0}]
    decisions = {
        "loops": {"used": ["CW1", "CW3"], "dropped": dropped, "variance_removed": 0.912},
        "breaks": [{"at_s": float(second)} for second in range(1, 11)],
        "trigger_phases_ns": [9, 2, 5],
    }
    assert dict(sentences(decisions)) == {
        "Loops": "CW1, CW3 removed 91% of the variance. CW2 was dropped at 3 s (flat).",
        "Breaks": "Time breaks at 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0 s and 2 more times. "
        "Each part was cleaned by itself.",
        "Triggers": "They came 2 to 9 ns into their samples.",
    }
