"""Nothing is learnt or filtered across a break in time, and the output says where it is."""

import json
import math
from functools import partial

import mne
import numpy as np
import pytest
from scipy.io import loadmat

import quietbore
from quietbore.config.changes import Change, as_changes
from quietbore.config.setup import load_setup
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind, label
from quietbore.io.recording import Recording
from quietbore.live.resilient import ResilientChain
from quietbore.pipeline.stages import amplifier_chain
from quietbore.report.sections.findings import sentences
from quietbore_sim.scan import Run, simulate_scan
from support.command import quietbore as command
from support.command import read, samples_of, waves, write_brainvision

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

NO_PULSE = {"pulse.method": "none"}


@pytest.fixture(params=[False, True], ids=["offline", "live"])
def live(request):
    return request.param


def raw_of(microvolts, rate, *annotations, types="eeg"):
    info = mne.create_info(len(microvolts), rate, types)
    raw = mne.io.RawArray(microvolts * 1e-6, info, verbose="error")
    for text, first, count in annotations:
        raw.annotations.append(first / rate, count / rate, text)
    return raw


def join(*raws):
    return mne.concatenate_raws([raw.copy() for raw in raws], verbose="error")


def clean(raw, setup=NO_PULSE, **options):
    return quietbore.clean(raw, setup=setup, return_details=True, **options)


def marked(raw, start="BAD_"):
    mask, rate = np.zeros(raw.n_times, bool), raw.info["sfreq"]
    for each in raw.annotations:
        if each["description"].startswith(start):
            onset = each["onset"] - raw.first_time
            mask[round(onset * rate) : round((onset + each["duration"]) * rate)] = True
    return mask


@pytest.fixture(scope="module")
def scans():
    """Two subjects, each cut off in mid-volume."""
    options = {"rate": 1000, "channels": 4}
    return [
        simulate_scan(seconds=seconds, runs=[Run(1, 30, tr=1.0, slices=10)], seed=seed, **options)
        for seed, seconds in ((1, 20.5), (2, 22.3))
    ]


def test_joined_recordings_come_out_as_each_does_alone(scans, live):
    raws, setup = [scan.to_raw() for scan in scans], {"pulse.method": "average"}
    (first, one), (second, two) = (clean(raw, setup, live=live) for raw in raws)
    whole, details = clean(join(*raws), setup, live=live)
    np.testing.assert_array_equal(
        whole.get_data(), np.hstack([first.get_data(), second.get_data()])
    )
    np.testing.assert_array_equal(marked(whole), np.r_[marked(first), marked(second)])
    np.testing.assert_allclose(details.beats, np.r_[one.beats, 20.5 + two.beats])

    found, parts = details.decisions, (one.decisions, two.decisions)
    assert found.keys() == parts[0].keys() | {"breaks", "segments"}
    starts = [parts[0]["runs"][0]["start_s"], 20.5 + parts[1]["runs"][0]["start_s"]]
    assert [run["start_s"] for run in found["runs"]] == pytest.approx(starts)
    assert found["pulse"].keys() == parts[1]["pulse"].keys()
    assert found["pulse"]["beats"] == sum(part["pulse"]["beats"] for part in parts) > 30
    assert found["attenuation"]["seconds"] == sum(part["attenuation"]["seconds"] for part in parts)
    assert [(each["at_s"], each["gap_s"]) for each in found["breaks"]] == [(20.5, 0)]
    assert [each["decisions"]["pulse"] for each in found["segments"]] == [p["pulse"] for p in parts]
    assert dict(sentences(found))["Breaks"].startswith("Time breaks at 20.5 s.")


@pytest.mark.parametrize(
    ("rate", "at"), [(5000, 7500), (5000, 7503), (5000, 7509), (2048, 3001), (600.614990234, 901)]
)
def test_the_grid_is_kept_and_a_step_is_not_smeared(rate, at, live):
    def signal(times):
        return np.array([20 * np.sin(2 * np.pi * 7 * times) + 3000 * (times >= at / rate)] * 2)

    length = round(3.1 * rate)
    raw = raw_of(signal(np.arange(length) / rate), rate, ("boundary", at, 0), types=["eeg", "misc"])
    cleaned, _ = clean(raw, live=live)
    first = math.ceil(at * 500 / rate)
    assert cleaned.n_times == math.ceil(length * 500 / rate)
    error = np.abs(cleaned.get_data() * 1e6 - signal(np.arange(cleaned.n_times) / 500))
    assert error.max() < 2  # at a segment's end, its last sample stands in for later ones
    assert np.median(error[:, first:]) < 0.05  # a shift by one sample at 5 kHz would make it 0.12
    for text in "boundary", "BAD boundary", "EDGE boundary":
        assert samples_of(cleaned, text) == [first]


@pytest.mark.parametrize("suffix", [".vhdr", ".fif", ".set", ".edf"])
def test_every_format_marks_it_for_mne_and_eeglab(tmp_path, suffix):
    source = write_brainvision(tmp_path / "in.vhdr", waves(8000) / 9, rate=2000, markers=(4100,))
    with source.with_suffix(".vmrk").open("a") as markers:
        markers.write("Mk9=New Segment,,4002,1,0\n")
    output = tmp_path / f"out_raw{suffix}"
    (setup := tmp_path / "setup.toml").write_text('[pulse]\nmethod = "none"\n')
    assert command("clean", source, "-o", output, "--setup", setup) == 0
    raw = read(output).load_data()
    events = np.array([[at, 0, 1] for at in (940, 975, 1010)])
    epochs = mne.Epochs(raw, events, tmin=0, tmax=0.1, baseline=None, preload=True, verbose="error")
    assert epochs.selection.tolist() == [0, 2]
    raw[:, :] = np.arange(raw.n_times) >= 1001
    assert np.abs(raw.filter(5, None, verbose="error").get_data("eeg")).max() < 1e-6
    assert samples_of(raw, "Stimulus/S  5") == [1025]
    if suffix == ".set":
        events = loadmat(output, simplify_cells=True)["EEG"]["event"]
        assert [each["latency"] for each in events if each["type"] == "boundary"] == [1001.5]
    else:
        assert samples_of(raw, "boundary" if suffix == ".edf" else "New Segment/") == [1001]

    assert command("clean", output, "-o", tmp_path / "again.vhdr") == 0
    breaks = json.loads((tmp_path / "again.json").read_text())["decisions"]["breaks"]
    assert [each["at_s"] for each in breaks] == [2.002]
    assert samples_of(read(tmp_path / "again.vhdr"), "New Segment/") == [1001]


def test_a_gap_is_marked_and_its_zeros_stay_in_it(live):
    data = np.full((2, 8000), 5000.0)
    data[:, 3001:4003] = 0
    cleaned, details = clean(raw_of(data, 2000, ("BAD_ACQ_SKIP", 3001, 1002)), live=live)
    gap = marked(cleaned, "BAD_missing")
    assert np.flatnonzero(gap).tolist() == list(range(751, 1001))
    np.testing.assert_allclose(cleaned.get_data()[:, ~gap], 5e-3, atol=1e-7)
    assert samples_of(cleaned, "EDGE boundary") == [751, 1001]
    assert details.decisions["breaks"] == [
        {"at_s": 1.5005, "gap_s": 0.501, "marker": "BAD_ACQ_SKIP"}
    ]


def test_hundreds_of_breaks_leave_no_artifact_unmarked(live):
    run = Run(1, 30, tr=1.0, slices=10)
    scan = simulate_scan(seconds=22.3, rate=1000, runs=[run], channels=4, pulse=False, seed=2)
    raw = scan.to_raw()
    lengths = [1, 1, 2, 1001, 3, 1500, 7, 2600, 4100, *[11, 64, 30] * 100]
    raw.annotations.append(np.cumsum(lengths) / 1000, 0, "EDGE boundary")
    cleaned, details = clean(raw, None, live=live)
    assert (cleaned.n_times, len(details.decisions["breaks"])) == (11_150, len(lengths))
    assert np.isfinite(cleaned.get_data()).all()
    assert marked(cleaned, "BAD_short")[4608:9857].all()
    assert marked(cleaned, "BAD_pulse")[2:503].all()
    assert len(details.warnings + details.notes) < 12

    cleaned, _ = clean(raw, live=live)
    truth = (scan.clean + scan.offset)[::2, :3].T
    error = (cleaned.get_data()[:3] * 1e6 - truth)[:, ~marked(cleaned)]
    assert error.shape[1] > 400 and np.abs(error).max() < 100


def test_a_short_segment_is_not_marked_if_a_long_one_shows_no_pulse_artifact():
    raw = simulate_scan(seconds=22, rate=500, runs=[], channels=4, pulse=False).to_raw()
    raw.annotations.append(19, 0, "EDGE boundary")
    assert not marked(clean(raw, None)[0]).any()


def test_given_beats_keep_their_times_and_are_used_after_a_break(scans):
    raws, setup = [scan.to_raw() for scan in scans], {"pulse.method": "average"}
    beats = np.r_[scans[0].beats, 20.5 + scans[1].beats]
    whole, details = clean(join(*raws), setup, beats=beats)
    np.testing.assert_allclose(details.beats, beats)
    assert details.decisions["heartbeats"] == {"given": len(beats)}
    alone, _ = clean(raws[1], setup, beats=scans[1].beats)
    np.testing.assert_allclose(whole.get_data(start=10_250), alone.get_data(), atol=1e-8)


@pytest.mark.parametrize("options", [(), ("--channel", "ECG")], ids=["chosen", "named"])
def test_the_beats_command_starts_afresh(tmp_path, scans, options):
    def beats(name, raw):
        raw.save(path := tmp_path / f"{name}_raw.fif", verbose="error")
        assert command("beats", path, "-o", path.with_suffix(".tsv"), *options) == 0
        return np.loadtxt(path.with_suffix(".tsv"), skiprows=1, usecols=0)

    first, second = (scan.to_raw() for scan in scans)
    second.apply_function(lambda ecg: -0.3 * ecg, "ECG")
    expected = np.r_[beats("first", first), 20.5 + beats("second", second)]
    assert len(expected) > 30
    np.testing.assert_allclose(beats("both", join(first, second)), expected, atol=1e-3)


def test_a_replay_keeps_the_operators_changes_over_a_gap():
    hum = np.array([10 * np.sin(2 * np.pi * 100 * np.arange(3000) / 500)] * 2)
    events = [change.at(0) for change in as_changes(load_setup(NO_PULSE))]
    events.append(Change.parse("output.low_pass_hz = 20").at(1200))
    settings = [("/".join(label(event)), event.index, 0) for event in events]
    cleaned, _ = clean(raw_of(hum, 500, *settings, ("BAD_missing/", 1000, 600)), None, live=True)
    microvolts = cleaned.get_data() * 1e6
    assert microvolts[:, :1000].std() > 6 and microvolts[:, 2000:].std() < 0.5


def test_a_replay_starts_again_where_the_recorder_did(scans):
    raw, setup = scans[0].to_raw(), load_setup(NO_PULSE)
    raw.annotations.append(8.003, 1.498, "BAD_missing/")
    recording = Recording(raw)
    chain = ResilientChain(recording.layout, setup, partial(amplifier_chain, range(4)), pytest.fail)
    outputs = []
    for start, stop in (0, 8003), (9501, 20_500):
        triggers = [Event(Kind.TRIGGER, at, at) for at in scans[0].triggers if start <= at < stop]
        block = Block.of(start, recording.read(start, stop), triggers)
        outputs += chain.process(block, final=stop == 20_500)
    replayed, _ = clean(raw, live=True)
    kept = ~marked(replayed, "BAD_missing")
    assert np.flatnonzero(~kept).tolist() == list(range(4002, 4751))
    recorded = Block.join(outputs).samples[kept]
    np.testing.assert_allclose(replayed.get_data().T[kept] * 1e6, recorded, atol=1e-6)


def test_a_bad_stretch_that_spans_a_break_stays_out_of_maglinks_average(scans):
    def rejected(raw, onset, duration):
        raw.annotations.append(onset, duration, "BAD_cough")
        return clean(raw, {"pulse.method": "maglink"})[0].get_data()[:, -11_150:]

    first, second = (scan.to_raw() for scan in scans)
    joined = rejected(join(first, second), 20, 8.5)
    np.testing.assert_allclose(joined, rejected(second, 0, 8), atol=1e-9)
