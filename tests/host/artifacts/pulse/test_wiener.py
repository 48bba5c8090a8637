import numpy as np
import pytest
from scipy import signal

from quietbore.artifacts.pulse import pulse_stages
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline

RATE = 250
CHANNELS = 12
LATE = slice(16 * RATE, None)
TIME = np.arange(24 * RATE) / RATE


def recording(per_minute=70):
    """Beats, of which one is premature; an artifact on one map that varies by 30%; and EEG."""
    rng = np.random.default_rng(0)
    intervals = 60 / per_minute * rng.uniform(0.95, 1.05, 80)
    intervals[per_minute * 19 // 60] *= 0.75
    beats = np.cumsum(intervals)
    beats = beats[beats < 23.5]
    age = np.maximum(TIME[:, None] - beats - 0.1, 0) / 0.12
    course = (age * np.exp(-age) * np.sin(3.5 * age)) @ rng.normal(500, 150, len(beats))
    sources = signal.lfilter([1], [1, -0.9], rng.standard_normal((len(TIME), 4)), axis=0)
    eeg = sources @ rng.normal(0, 2, (4, CHANNELS)) + rng.standard_normal((len(TIME), CHANNELS))
    return beats, np.outer(course, np.linspace(1, -1, CHANNELS)), eeg


def clean(samples, beats, lag=0.09, method="auto"):
    layout = Layout(RATE, tuple(f"E{n}" for n in range(CHANNELS)), tuple(range(CHANNELS)))
    stage = Pipeline(pulse_stages(layout, PulseSettings(method=method), live=True))
    events = [Event(Kind.BEAT, beat * RATE, (beat + lag) * RATE) for beat in beats]
    return stage.process(Block.of(0, samples, events), final=True).samples


@pytest.mark.parametrize(("per_minute", "lag"), [(40, 0.09), (180, 0.09), (70, 0.4)])
def test_most_of_what_averaging_leaves_goes_at_any_rate_and_with_late_beats(per_minute, lag):
    beats, artifact, eeg = recording(per_minute)
    filtered, averaged = (
        clean(artifact + eeg, beats, lag, method) - eeg for method in ("auto", "average")
    )
    assert filtered[LATE].std() < 0.5 * averaged[LATE].std()


def test_a_spike_on_the_artifacts_strongest_channels_survives():
    beats, artifact, eeg = recording()
    at = beats[23] + 0.25  # in systole, where the filter works hardest
    spike = np.outer(100 * np.exp(-0.5 * ((TIME - at) / 0.012) ** 2), 0.6 ** np.arange(CHANNELS))
    # Both signs release the same artifact, which the difference leaves out.
    passed = (clean(artifact + eeg + spike, beats) - clean(artifact + eeg - spike, beats)) / 2
    assert passed[round(at * RATE), 0] > 80


def test_a_pop_is_not_copied_to_other_channels():
    beats, artifact, eeg = recording()
    popped, at = artifact + eeg, round((beats[23] + 0.25) * RATE)
    popped[at : at + 5, 0] += 1500
    assert np.abs(clean(popped, beats) - eeg)[at : at + 5, 1:].max() < 100


def test_refits_leave_no_click():
    beats, artifact, eeg = recording()
    removed = artifact + eeg - clean(artifact + eeg, beats)
    steps = [np.abs(np.diff(x[9 * RATE :], axis=0)).max() for x in (removed, artifact)]
    assert steps[0] < 1.3 * steps[1]


@pytest.mark.parametrize(("method", "soon"), [("average", True), ("auto", False)])
def test_a_missed_beat_is_reported_before_its_peak_unless_a_filter_covers(method, soon):
    beats, artifact, eeg = recording()
    layout = Layout(RATE, tuple(f"E{n}" for n in range(CHANNELS)), tuple(range(CHANNELS)))
    stage = Pipeline(pulse_stages(layout, PulseSettings(method=method), live=True))
    events = [Event(Kind.BEAT, beat * RATE, (beat + 0.09) * RATE) for beat in beats[:19]]
    block, uncorrected = Block.of(0, artifact + eeg, events), []
    for since in -0.1, 0.22, 0.6:
        part, block = block.split(round((beats[19] + since) * RATE) - block.start)
        stage.process(part)
        uncorrected.append(stage.live_status()["pulse"].uncorrected)
    assert uncorrected == [False, soon, True]


@pytest.mark.parametrize(("method", "marked"), [("average", True), ("auto", False)])
def test_a_beat_reported_after_its_peak_is_marked_unless_a_filter_covers(method, marked):
    beats, artifact, eeg = recording()
    layout = Layout(RATE, tuple(f"E{n}" for n in range(CHANNELS)), tuple(range(CHANNELS)))
    stage = Pipeline(pulse_stages(layout, PulseSettings(method=method), live=True))
    lags = np.where(beats == beats[19], 0.35, 0.09)
    events = [
        Event(Kind.BEAT, b * RATE, (b + lag) * RATE) for b, lag in zip(beats, lags, strict=True)
    ]
    stage.process(Block.of(0, artifact + eeg, events), final=True)
    spans = [span for span in stage.diagnostics().bad if 10 < span.onset < 22]
    assert [0 < beats[19] + 0.25 - span.onset < span.duration for span in spans] == [True] * marked
