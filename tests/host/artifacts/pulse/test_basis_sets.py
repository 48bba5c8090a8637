import numpy as np
import pytest

from quietbore.artifacts.pulse import pulse_stages
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from quietbore.util.errors import QuietboreError
from support.blocks import run_stage

RATE = 500
LAYOUT = Layout(RATE, ("E1", "flat", "ECG"), (0, 1), 2)
BEATS = 400 * np.arange(24)


def recording(beats=BEATS, length=9600):
    """An artifact whose size varies too much for any average, and the block that holds it."""
    rng = np.random.default_rng(0)
    age = (np.arange(length)[:, None] - beats) / RATE - 0.21
    wave = np.sin(2 * np.pi * 4 * age) * np.exp(-0.5 * (age / 0.07) ** 2)
    artifact = wave @ rng.uniform(50, 250, len(beats))
    samples = np.column_stack([artifact + rng.standard_normal(length), 0 * artifact, artifact])
    events = [Event(Kind.BEAT, beat, min(beat + 45, length - 1)) for beat in beats]
    return artifact, Block.of(0, samples + 20_000, events)


def clean(block, seed=None):
    stage = Pipeline(pulse_stages(LAYOUT, PulseSettings(method="obs"), live=False))
    return run_stage(stage, block, seed).samples, stage.diagnostics()


def test_a_varying_artifact_goes_and_offsets_and_other_channels_stay():
    artifact, block = recording()
    output, _ = clean(block)
    assert np.sqrt(np.mean((output[:, 0] - 20_000) ** 2)) < 0.12 * artifact.std()
    assert np.array_equal(output[:, 1:], block.samples[:, 1:])
    assert np.array_equal(output, clean(block, seed=1)[0])


@pytest.mark.parametrize(("first", "after_last"), [(0, 1), (95, 305), (96, 306), (94, 106)])
def test_a_beat_may_lie_at_either_end(first, after_last):
    """Sections reach from 95 samples before a beat to 305 after it."""
    beats = np.union1d(BEATS + first, [0, 10] * (first == 0)).astype(int)
    artifact, block = recording(beats, beats[-1] + after_last)
    output, found = clean(block)
    trusted = np.ones(len(output), bool)
    for span in found.bad:
        trusted[round(span.onset * RATE) : round((span.onset + span.duration) * RATE)] = False
    assert trusted.mean() > 0.9
    assert output[trusted, 0].std() < 0.15 * artifact.std()


def test_a_flagged_burst_is_not_learnt_and_its_beat_is_marked():
    artifact, block = recording()
    block.samples[4000:4200, 0] += 5000 * np.sin(np.arange(200) * np.pi / 2)
    block.flags[4000:4200] = SampleFlag.GRADIENT_LEFT
    output, found = clean(block)
    assert output[5000:9000, 0].std() < 0.12 * artifact.std()
    assert any(span.onset < 8 and span.onset + span.duration > 8.4 for span in found.bad)


def test_withdrawn_beats_do_not_count_and_too_few_change_nothing():
    _, block = recording()
    withdrawn = [Event(Kind.BEAT_WITHDRAWN, beat, beat + 99) for beat in BEATS[5:]]
    output, found = clean(Block.of(0, block.samples, [*block.events, *withdrawn]))
    assert np.array_equal(output, block.samples)
    assert "heartbeats (5) are too few" in found.warnings[0]


def test_it_is_refused_live():
    with pytest.raises(QuietboreError, match="cannot run live"):
        pulse_stages(LAYOUT, PulseSettings(method="obs"), live=True)
