"""The summary and --json, against the true error of simulated recordings."""

import json

import mne
import numpy as np
import pytest
from click.testing import CliRunner

from quietbore.cli import app
from quietbore.core.diagnostics import BadSpan, Diagnostics
from quietbore.report.verdict import judge
from quietbore_sim.scan import Run, simulate_scan
from quietbore_sim.scoring import score


@pytest.fixture(scope="module")
def scan():
    runs = (Run(3, gap=0.05),)
    return simulate_scan(seconds=70, rate=500, channels=33, runs=runs, realistic=True, seed=5)


@pytest.fixture(scope="module")
def path(scan, tmp_path_factory):
    path = tmp_path_factory.mktemp("verdict") / "scan_raw.fif"
    scan.to_raw().save(path, verbose="error")
    return path


def clean(*arguments):
    return CliRunner().invoke(app, ["clean", *map(str, arguments)])


def test_the_figures_and_the_verdict_follow_the_true_error(scan, path, tmp_path):
    errors, figures, levels = [], [], []
    for method in "auto", "average", "none":
        setup, output = tmp_path / f"{method}.toml", tmp_path / f"{method}.vhdr"
        setup.write_text(f'pulse.method = "{method}"')
        said = json.loads(clean(path, "-o", output, "--setup", setup, "--json").stdout)
        samples = 1e6 * mne.io.read_raw(output, verbose="error").get_data().T
        bad = [BadSpan(**span) for span in said["bad"]]
        errors.append(score(scan, lambda _, s=samples, b=bad: (s, b), start=4).error)
        figures.append(said["decisions"]["quality"]["whole"]["heartbeat"]["excess_microvolts"])
        levels.append(said["verdict"]["level"])
        assert said["decisions"] == json.loads(output.with_suffix(".json").read_text())["decisions"]
    assert np.all(np.diff(errors) > 0) and np.all(np.diff(figures) > 0)
    assert (levels[0], levels[2]) == ("good", "poor") and levels[1] != "good"


def test_the_summary_is_a_few_lines_with_the_verdict_first(path, tmp_path):
    lines = clean(path, "-o", tmp_path / "a.vhdr").stdout.splitlines()
    assert lines[0].startswith("Verdict: Good") and len(lines) <= 8
    assert lines[1] == "Scan: 67 volumes at a TR of 1 s, from 3.0 s. Its marker is Response/R128."


def test_a_batch_prints_a_line_of_json_for_each_recording_and_nothing_else(tmp_path):
    short = simulate_scan(seconds=4, rate=500, channels=4, runs=())
    short.to_raw().save(tmp_path / "a_raw.fif", verbose="error")
    (tmp_path / "broken.vhdr").write_text("not a header")
    arguments = tmp_path / "a_raw.fif", tmp_path / "broken.vhdr", "-o", tmp_path / "out", "--json"
    for key in "verdict", "skipped":
        first, second = map(json.loads, clean(*arguments).stdout.splitlines())
        assert first[key] and second["error"] and second["input"].endswith("broken.vhdr")


@pytest.mark.parametrize(
    ("onset", "advice"), [(0, "start recording earlier"), (30, "check the ECG")]
)
def test_marks_while_the_pulse_is_learnt_are_not_blamed_on_the_ecg(onset, advice):
    whole = stretch(marked=0.2) | {"marked_s": {"pulse": 9}}
    quality = {"whole": whole, "runs": [], "kept": {}}
    verdict = judge(Diagnostics({"quality": quality}, bad=[BadSpan("pulse", onset, 9)]))
    assert verdict.reasons[0].endswith(f"{advice}.")


LOUD = {"microvolts": 12, "chance_microvolts": 11, "excess_microvolts": 0}


def stretch(excess=0, marked=0):
    residue = {"excess_microvolts": excess}
    marks = {"marked_share": marked, "marked_s": {"movement": 100 * marked}}
    return {"gradient": residue, "heartbeat": {"excess_microvolts": 0}, **marks}


@pytest.mark.parametrize(
    ("runs", "whole", "warnings", "level", "reason"),
    [
        ([stretch()], stretch(), [], "good", ""),
        ([stretch()], stretch(), ["A warning."], "check", ""),
        ([stretch(), stretch(marked=0.9)], stretch(marked=0.05), [], "poor", "In run 2, 90% of"),
        ([stretch(4), stretch()], stretch(4), [], "check", "In run 1, 4.0 µV"),
        ([], stretch() | {"heartbeat": LOUD}, [], "check", "Chance is too high"),
        ([], stretch() | {"heartbeat": None}, [], "check", "With too few heartbeats"),
    ],
)
def test_one_bad_run_or_one_doubt_is_enough(runs, whole, warnings, level, reason):
    quality = {"whole": whole, "runs": runs, "kept": {}}
    verdict = judge(Diagnostics({"quality": quality}, warnings=warnings))
    assert verdict.level == level
    assert [text[: len(reason)] for text in verdict.reasons] == [reason] * bool(reason)
