import json
from dataclasses import replace

import numpy as np
import pytest

from quietbore.artifacts.pulse import pulse_stages, surrogate
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.stage import Pipeline
from quietbore.dsp.head_maps import standard_positions
from quietbore.util.errors import QuietboreError
from quietbore_sim.scan import simulate_scan
from quietbore_sim.scoring import score
from support.blocks import run_stage

RATE = 500
LATE = slice(30 * RATE, None)


@pytest.fixture(scope="module")
def scan():
    return simulate_scan(
        seconds=45, rate=RATE, runs=(), channels=33, realistic=True, offset_microvolts=30_000
    )


def clean(scan, samples=None, *, layout=None, live=True, seed=None, method="surrogate", **settings):
    settings = PulseSettings(method=method, **settings)
    stage = Pipeline(pulse_stages(layout or scan.layout, settings, live=live))
    beats = [Event(Kind.BEAT, beat * RATE, (beat + 0.09) * RATE) for beat in scan.beats]
    block = Block.of(0, scan.samples if samples is None else samples, beats)
    return run_stage(stage, block, seed).samples, stage.diagnostics()


def scored(scan, events=None, **options):
    def cleaner(each):
        output, found = clean(each, **options)
        return output, found.bad

    return score(scan, cleaner, events)


def left(scan, output):
    """For each EEG channel, the rms of the error's slope, which leaves out drift."""
    return np.diff(output - scan.clean, axis=0)[LATE, scan.eeg].std(axis=0)


def renamed(scan, count):
    names = tuple(f"E{n}" if n < count else name for n, name in enumerate(scan.names))
    return replace(scan.layout, names=names)


def test_the_filters_are_those_of_the_joint_fit():
    rng = np.random.default_rng(0)
    patterns, dipoles = rng.standard_normal((12, 3)), rng.standard_normal((12, 20))
    reference = np.full((12, 1), np.sqrt(np.sum(dipoles**2) / 12))
    model = np.hstack([patterns, dipoles, reference])
    penalty = np.diag([0] * 3 + [surrogate.REGULARISATION] * 21)
    joint = np.linalg.solve(model.T @ model + penalty, model.T)
    np.testing.assert_allclose(surrogate._artifact_filters(patterns, dipoles), joint[:3].T)


@pytest.mark.parametrize("live", [True, False])
def test_it_leaves_far_less_than_averaging(scan, live):
    assert scored(scan, live=live).error < 0.35 * scored(scan, live=live, method="average").error


def test_the_brain_sources_spare_what_a_projection_would_take(scan, monkeypatch):
    events = scan.events()
    spared = scored(scan, events).mean_distortion
    monkeypatch.setattr(surrogate, "REGULARISATION", 1e9)
    assert spared < 0.8 * scored(scan, events).mean_distortion


@pytest.mark.parametrize("live", [True, False])
def test_the_output_does_not_depend_on_the_blocks(scan, live):
    whole, cut = (clean(scan, live=live, seed=seed)[0] for seed in (None, 1))
    np.testing.assert_allclose(cut, whole, atol=1e-6, rtol=0)
    assert np.array_equal(whole[:, -1], scan.samples[:, -1])


@pytest.mark.parametrize(("components", "removed"), [("auto", 3), (0, 0), (2, 2), (255, 31)])
def test_the_maps_are_counted_and_reported(scan, components, removed):
    output, found = clean(scan, components=components)
    pulse = json.loads(json.dumps(found.decisions))["pulse"]
    assert pulse["components_removed"] == removed
    assert len(pulse.get("component_maps", {}).get("T7", [])) == removed
    assert np.isfinite(output).all()


def test_eeg_that_is_left_in_the_mean_beat_is_not_taken_for_a_map(scan):
    _, _, maps = np.linalg.svd(scan.pulse, full_matrices=False)
    weak = 0.4 * np.outer(scan.pulse @ maps[0], maps[0])
    _, found = clean(scan, scan.clean + weak, live=False)
    assert found.decisions["pulse"]["components_removed"] == 1


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_a_dead_channel_is_named_and_harms_no_other(scan, value):
    samples = scan.samples
    samples[15 * RATE :, 4] = value
    output, found = clean(scan, samples)
    others = np.arange(32) != 4
    assert left(scan, output)[others].mean() < 1.3 * left(scan, clean(scan)[0])[others].mean()
    assert "F7" in found.warnings[0]


def test_a_channel_of_unknown_place_is_corrected_from_the_others(scan):
    output, found = clean(scan, layout=renamed(scan, 1))
    assert left(scan, output)[0] < 0.7 * left(scan, clean(scan, method="average")[0])[0]
    assert found.decisions["pulse"]["channel_gain"]["E0"] == 1
    assert any("unknown place" in note and "E0" in note for note in found.notes)


def test_it_needs_names_or_positions(scan):
    with pytest.raises(QuietboreError, match="where the electrodes are"):
        clean(scan, layout=renamed(scan, 32))
    positions = standard_positions(scan.names) + np.array([0, 0.01, 0.04])
    layout = replace(renamed(scan, 32), positions=tuple(map(tuple, positions)))
    np.testing.assert_allclose(clean(scan, layout=layout)[0], clean(scan)[0], atol=1e-3, rtol=0)
