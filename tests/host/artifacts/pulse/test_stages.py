import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from quietbore.artifacts.pulse import pulse_stages
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from quietbore_sim.scan import simulate_scan
from support.blocks import run_stage

RATE = 500
LATE = slice(25 * RATE, None)
METHODS = ["ica", "auto"]  # "auto" includes average subtraction
BAD_FLAGS = [
    SampleFlag.GRADIENT_LEFT,
    SampleFlag.CLIPPED,
    SampleFlag.SCAN_STOPPED,
    SampleFlag.MISSING,
]


@pytest.fixture(scope="module")
def scan():
    return simulate_scan(seconds=45, rate=RATE, runs=(), channels=20, seed=1)


def events(beats, rate=RATE):
    return [Event(Kind.BEAT, beat * rate, (beat + 0.09) * rate) for beat in beats]


def block_of(scan, samples=None):
    return Block.of(0, scan.samples if samples is None else samples, events(scan.beats))


def stages(columns, *, live=True, rate=RATE, **settings):
    """For recordings whose last column is not EEG."""
    layout = Layout(rate, tuple(f"E{n}" for n in range(columns)), tuple(range(columns - 1)))
    return Pipeline(pulse_stages(layout, PulseSettings(**settings), live=live))


def clean(block, seed=None, **options):
    stage = stages(block.samples.shape[1], **options)
    return run_stage(stage, block, seed).samples, stage.diagnostics()


def in_band(samples):
    return signal.sosfiltfilt(signal.butter(2, [1, 100], "band", fs=RATE, output="sos"), samples, 0)


def left(output, scan, part=LATE):
    """The error, as a share of the artifact."""
    return in_band(output - scan.clean)[part].std() / in_band(scan.pulse)[part].std()


def repeating(rate=RATE, channels=1, seconds=30):
    """A 100 µV artifact that is the same at every beat, over 1 µV of noise."""
    rng = np.random.default_rng(0)
    beats = np.cumsum(rng.uniform(0.8, 1.0, 2 * seconds))
    beats = beats[beats < seconds - 0.05]
    age = np.arange(seconds * rate)[:, None] / rate - beats - 0.35
    wave = np.sum(150 * np.sin(2 * np.pi * 4 * age) * np.exp(-0.5 * (age / 0.07) ** 2), axis=1)
    noise = rng.standard_normal((len(wave), channels + 1))
    return beats, np.outer(wave, [*np.linspace(1, -0.7, channels), 0]), noise


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize(
    ("method", "max_left", "min_gain"),
    [("average", 0.45, 0.95), ("ica", 0.2, 0.6), ("auto", 0.28, 0.88)],
)
def test_the_artifact_goes_and_the_eeg_stays(scan, live, method, max_left, min_gain):
    output, found = clean(block_of(scan), method=method, live=live)
    assert left(output, scan) < max_left
    eeg = in_band(scan.clean)[LATE, :-1]
    assert np.sum(in_band(output)[LATE, :-1] * eeg) / np.sum(eeg**2) > min_gain
    assert np.array_equal(output[:, -1], scan.samples[:, -1])
    assert json.loads(json.dumps(found.decisions))["pulse"]["beats"] == len(scan.beats)
    unnamed = [True] * (method == "auto")  # the channels are E1, E2 and so on
    assert ["no head model" in warning for warning in found.warnings] == unnamed


@pytest.mark.parametrize(("rate", "channels"), [(250, 1), (250, 256), (500, 2), (5000, 4)])
def test_a_repeating_artifact_is_removed_at_any_size(rate, channels):
    beats, artifact, noise = repeating(rate, channels, seconds=20)
    output, _ = clean(Block.of(0, artifact + noise, events(beats, rate)), rate=rate)
    assert (output - noise)[12 * rate :].std() < 0.07 * artifact.std()


@pytest.mark.parametrize("method", METHODS)
def test_offline_marks_only_the_first_moment(scan, method):
    output, found = clean(block_of(scan), method=method, live=False)
    (span,) = found.bad
    assert (span.reason, span.onset) == ("pulse", 0)
    assert 0.5 <= span.duration < max(scan.beats[scan.beats > 0][0], 0.5) + 0.01
    assert left(output, scan, slice(round(span.duration * RATE), 2 * RATE)) < 0.3


def test_live_marks_exactly_the_uncorrected_start(scan):
    output, found = clean(block_of(scan))
    (span,) = found.bad
    first_changed = np.flatnonzero((output != scan.samples).any(axis=1))[0]
    assert (span.reason, span.onset) == ("pulse", 0)
    assert span.duration == pytest.approx(first_changed / RATE, abs=0.005)
    assert span.duration < scan.beats[scan.beats > 0][0] + 8


def test_a_stretch_without_beats_is_marked(scan):
    beats = scan.beats[(scan.beats < 20) | (scan.beats > 26)]
    _, found = clean(Block.of(0, scan.samples, events(beats)))
    _, span = found.bad
    assert 19.5 < span.onset < 21.2
    assert 26 < span.onset + span.duration < 27.2


def late_and_false_beats(scan):
    """Beats, of which one is known very late and one is false and withdrawn."""
    beats = events(scan.beats)
    beats[20] = replace(beats[20], known=beats[20].index + 0.3 * RATE)
    false = beats[25].index + 0.2 * RATE
    beats += [Event(Kind.BEAT, false, false + 30), Event(Kind.BEAT_WITHDRAWN, false, false + 80)]
    return tuple(sorted(beats, key=lambda event: event.known))


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_the_cutting_of_blocks_does_not_matter(scan, method, live):
    block = Block.of(0, scan.samples, late_and_false_beats(scan))
    whole, found = clean(block, method=method, live=live)
    stage = stages(20, method=method, live=live)
    cut = run_stage(stage, block, seed=3)
    np.testing.assert_allclose(cut.samples, whole, rtol=0, atol=1e-9)
    assert cut.events == block.events
    assert stage.diagnostics() == found


@pytest.mark.parametrize("method", METHODS)
def test_live_holds_nothing_back_and_looks_at_nothing_ahead(scan, method):
    block = Block.of(0, scan.samples, late_and_false_beats(scan))
    stop = int(scan.beats[30] * RATE) + 40  # after an R peak, but before it is known
    known = tuple(event for event in block.events if event.known < stop)
    early = stages(20, method=method).process(Block.of(0, block.samples[:stop], known))
    np.testing.assert_allclose(early.samples, clean(block, method=method)[0][:stop], 0, 1e-9)


def test_late_and_withdrawn_beats_leave_no_step():
    beats, artifact, noise = repeating()
    found = events(beats)
    found[20] = replace(found[20], known=found[20].index + 0.3 * RATE)  # at the artifact's peak
    false = found[25].index + 0.5 * RATE
    found += [Event(Kind.BEAT, false, false + 30), Event(Kind.BEAT_WITHDRAWN, false, false + 150)]
    output, _ = clean(Block.of(0, artifact + noise, found), method="average")
    subtracted = artifact + noise - output
    assert np.abs(np.diff(subtracted, axis=0)).max() < 2.5 * np.abs(np.diff(artifact, axis=0)).max()
    after = slice(int(false) + 160, None)
    assert np.abs(output - noise)[after].max() < 10


def test_a_spike_is_not_in_its_own_template():
    beats, artifact, noise = repeating()
    at = round((beats[15] + 0.5) * RATE)
    spiked = artifact + noise
    spiked[at, 0] += 200
    with_spike, without = (
        clean(Block.of(0, samples, events(beats)), method="average", beats=8, live=False)[0]
        for samples in (spiked, artifact + noise)
    )
    assert (with_spike - without)[at, 0] == pytest.approx(200, abs=1)


@pytest.mark.parametrize("method", METHODS)
def test_offset_and_drift_pass_through(scan, method):
    rng = np.random.default_rng(0)
    time = np.arange(len(scan.clean))[:, None] / RATE
    offset = rng.uniform(-2e5, 2e5, 20) + rng.uniform(-50, 50, 20) * time
    plain, _ = clean(block_of(scan), method=method)
    shifted, _ = clean(block_of(scan, scan.samples + offset), method=method)
    assert (shifted - offset - plain)[LATE].std() < 0.5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("flag", "microvolts"),
    [(0, 8000), (0, 600), *((flag, 100) for flag in BAD_FLAGS)],
    ids=["burst", "movement", "learning", "clipped", "stopped", "missing"],
)
def test_bursts_and_flagged_samples_are_not_learnt(scan, method, flag, microvolts):
    damaged = slice(3 * RATE, 7 * RATE)
    outputs = []
    for seed in range(2):
        block = block_of(scan)
        block.samples[damaged] += np.random.default_rng(seed).normal(0, microvolts, (4 * RATE, 20))
        block.flags[damaged] = flag
        outputs.append(clean(block, method=method)[0])
    assert left(outputs[0], scan) < 0.45
    assert in_band(outputs[0] - outputs[1])[LATE].std() < 1.5


@pytest.mark.parametrize("method", METHODS)
def test_dead_channels_are_named_and_harm_no_others(scan, method):
    block = block_of(scan)
    block.samples[:, 1], block.samples[:, 4], block.samples[:, 7] = 0, 187_500, np.nan
    block.samples[15 * RATE :, 9] = -187_500
    block.flags[:] = SampleFlag.CLIPPED
    output, found = clean(block, method=method)
    np.testing.assert_array_equal(output[:, [1, 4, 7]], block.samples[:, [1, 4, 7]])
    error = np.delete(output - scan.clean, [1, 4, 7, 9], axis=1)
    assert in_band(error)[LATE].std() < 0.3 * in_band(scan.pulse)[LATE].std()
    assert np.abs(error[15 * RATE :]).max() < 200
    assert "E1, E4, E7, E9." in found.warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_an_average_reference_is_no_obstacle(scan, method):
    samples, answer = (x - x[:, :-1].mean(axis=1)[:, None] for x in (scan.samples, scan.clean))
    output, _ = clean(block_of(scan, samples), method=method)
    assert left(output + scan.clean - answer, scan) < 0.3


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("beats", [True, False])
def test_without_an_artifact_or_without_beats_nothing_changes(scan, live, beats):
    block = block_of(scan, scan.clean) if beats else Block.of(0, scan.samples)
    output, found = clean(block, live=live)
    assert np.array_equal(output, block.samples)
    (said,) = found.notes if beats else found.warnings
    assert ("no heartbeat-locked" if beats else "too few heartbeats were found (0)") in said
    assert not found.bad


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [0, 1, 5])
def test_the_number_of_components_can_be_set(scan, method, count):
    output, found = clean(block_of(scan), method=method, components=count)
    before = clean(
        block_of(scan), **{"auto": {"components": 0}, "ica": {"method": "none"}}[method]
    )[0]
    assert found.decisions["pulse"]["components_removed"] == count
    assert np.linalg.matrix_rank((before - output)[-20:], tol=1e-6) == count
    assert np.array_equal(before, output) == (count == 0)


def test_the_reported_gain_is_what_a_signal_on_that_channel_gets(scan):
    probed = scan.samples
    probed[-1, 5] += 100
    plain, found = clean(block_of(scan), method="ica")
    passed = (clean(block_of(scan, probed), method="ica")[0] - plain)[-1, 5] / 100
    assert passed < 0.95
    assert passed == pytest.approx(found.decisions["pulse"]["channel_gain"]["E5"], abs=0.002)


@pytest.mark.parametrize("live", [True, False])
def test_memory_does_not_grow_with_the_stream(live):
    _, artifact, noise = repeating(channels=6)
    cycle = (artifact + noise)[5 * RATE : 6 * RATE]
    stage, used = stages(7, live=live, beats=8, preparation=5), []
    tracemalloc.start()
    for second in range(150):
        stage.process(Block.of(second * RATE, cycle.copy(), events([second + 0.1])))
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[-1] - used[120] < 5 * cycle.nbytes
