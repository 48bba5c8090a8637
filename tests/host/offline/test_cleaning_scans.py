"""Scans that users of other tools have had trouble with, through the whole of cleaning."""

from dataclasses import dataclass, replace

import mne
import numpy as np
import pytest
from scipy import signal

from quietbore.config.pulse import PulseSettings
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.dsp.decimate import Decimator
from quietbore.io.recording import Recording
from quietbore.offline.cleaning import Cleaning
from quietbore.rack.model.rack import model_rack
from quietbore_sim.scan import Run, simulate_scan
from support.blocks import run_stage

RATE = 2000
SETUP = Setup(pulse=PulseSettings(method="none"))
STEADY = Run(2, 20, slices=14, gap=0.02)
LEAK = 13 / np.sqrt(19)  # microvolts of the simulated EEG in a plain mean of 19 volumes
LEARNING_VOLUMES = 8


@pytest.fixture(params=[False, True], ids=["offline", "live"])
def live(request):
    return request.param


@dataclass
class Result:
    error: np.ndarray  # against the EEG with no artifact
    bad: np.ndarray
    found: Diagnostics
    live: bool

    def assert_clean(self, *runs):
        """Little is left, and little is marked. Live, each run may take some volumes to learn."""
        judged = np.ones(len(self.bad), bool)
        for run in runs if self.live else ():
            judged[rows(run.start - 0.05, run.start + LEARNING_VOLUMES * run.tr)] = False
        assert self.bad[judged].mean() < (0.04 if self.live else 0.01)
        assert (
            np.sqrt(np.mean(self.error[judged & ~self.bad] ** 2)) < (1.5 if self.live else 1) * LEAK
        )
        assert np.abs(self.error[~self.bad]).max() < (100 if self.live else 25)

    def assert_found(self, *runs):
        found = self.found.decisions["runs"]
        assert [run["tr_s"] for run in found] == pytest.approx([run.tr for run in runs], abs=5e-6)
        assert [run["slices"] for run in found] == [run.slices for run in runs]
        assert min(run["attenuation_db"] for run in found) > 25
        if not self.live:
            assert [run["volumes"] for run in found] == [run.volumes for run in runs]
            starts = [run["start_s"] for run in found]
            assert starts == pytest.approx([run.start for run in runs], abs=0.02)


def rows(start, stop):
    return slice(max(round(start * 500), 0), round(stop * 500))


def scan_of(*runs, seconds=None, **options):
    seconds = seconds or runs[-1].start + runs[-1].volumes * runs[-1].tr + 2
    options = {"channels": 6, "pulse": False, "ecg": False} | options
    return simulate_scan(seconds=seconds, rate=RATE, runs=runs, **options)


def cleaned(scan, live, triggers=None, name="Response/R128"):
    raw = scan.to_raw(markers=False)
    triggers = scan.triggers if triggers is None else np.array(triggers)
    raw.set_annotations(mne.Annotations(triggers / RATE, 0, name))
    cleaning = Cleaning(Recording(raw), SETUP, model_rack if live else None)
    output = Block.join(list(cleaning.blocks())).samples
    answer = run_stage(Decimator(RATE, 500), Block.of(0, scan.clean + scan.pulse + scan.offset))
    found, bad = cleaning.diagnostics(), np.zeros(len(output), bool)
    for span in found.bad:
        bad[rows(span.onset, span.onset + span.duration)] = True
    return Result(output - answer.samples, bad, found, live)


@pytest.fixture(scope="module")
def steady():
    return scan_of(STEADY)


@pytest.mark.parametrize("tr", [2.00001, 1.13, 2.01])
def test_a_tr_that_is_not_round(live, tr):
    run = replace(STEADY, tr=tr, volumes=16)
    result = cleaned(scan_of(run), live)
    result.assert_clean(run)
    result.assert_found(run)


@pytest.mark.parametrize("gap", [0.004, 0.5], ids=["small", "sparse"])
@pytest.mark.parametrize("triggers", [None, []], ids=["marked", "unmarked"])
def test_a_gap_after_the_last_slice(live, gap, triggers):
    run = replace(STEADY, gap=gap, slices=8)
    result = cleaned(scan_of(run), live, triggers)
    result.assert_clean(run)
    result.assert_found(run)


def test_dummy_volumes(live):
    run = replace(STEADY, dummies=3)
    result = cleaned(scan_of(run), live)
    result.assert_clean(run)
    result.assert_found(run)


@pytest.mark.parametrize("kind", ["every second volume", "every slice", "one", "Sync On"])
def test_other_kinds_of_trigger(live, steady, kind):
    triggers = {
        "every second volume": steady.triggers[::2],
        "every slice": steady.slice_triggers,
        "one": steady.triggers[:1],
        "Sync On": np.arange(700, len(steady.clean), 2 * RATE),
    }[kind]
    name = "SyncStatus/Sync On" if kind == "Sync On" else "Response/R128"
    result = cleaned(steady, live, triggers, name)
    result.assert_clean(STEADY)
    result.assert_found(STEADY)
    (run,) = result.found.decisions["runs"]
    assert run["lost_triggers_s"] == run["spurious_triggers_s"] == []


def test_a_lost_and_a_spurious_trigger(live, steady):
    triggers = np.sort([*np.delete(steady.triggers, 11), steady.triggers[14] + 620])
    result = cleaned(steady, live, triggers)
    result.assert_clean(STEADY)
    (run,) = result.found.decisions["runs"]
    assert run["lost_triggers_s"] == pytest.approx([13], abs=1e-3)
    assert run["spurious_triggers_s"] == pytest.approx([16.31], abs=1e-3)
    if not live:
        np.testing.assert_allclose(result.error, cleaned(steady, live).error, atol=0.01)


def test_a_scan_from_sample_3_to_the_middle_of_a_volume(live):
    run = replace(STEADY, start=3 / RATE)
    result = cleaned(scan_of(run, seconds=19.43), live)
    result.assert_clean(run)
    if not live:
        result.assert_found(run)
        assert np.abs(result.error).max() < 100  # even where it is marked


def test_several_runs_and_their_pauses(live):
    runs = replace(STEADY, volumes=16), Run(21.3, 20, tr=0.7, slices=10, gap=0.01, dummies=2)
    result = cleaned(scan_of(*runs, offset_microvolts=30_000), live)
    result.assert_clean(*runs)
    result.assert_found(*runs)
    for pause in rows(0, 1.95), rows(18.5, 21.25), rows(35.8, 37):
        assert np.abs(result.error[pause]).max() < 0.1


def test_an_unlocked_clock(live):
    result = cleaned(scan_of(STEADY, clock_ppm=40), live)
    result.assert_clean(STEADY)
    result.assert_found(replace(STEADY, tr=1.00004))


def test_a_head_movement(live):
    cleaned(scan_of(STEADY, movements=[14.4]), live).assert_clean(STEADY)


def test_the_pulse_artifact_stays_out_of_the_template():
    scan = scan_of(STEADY, pulse=True, channels=12)
    leak = signal.detrend(cleaned(scan, live=False).error[rows(2.1, 21.9)], axis=0)
    plain_mean = scan.pulse.std() / np.sqrt(STEADY.volumes)
    assert leak.std() < 0.4 * plain_mean


def test_a_recording_from_outside_the_scanner(live):
    result = cleaned(scan_of(seconds=12), live)
    assert np.abs(result.error).max() < 0.1
    assert not result.bad.any()
    assert "No gradient artifact was found." in result.found.notes
