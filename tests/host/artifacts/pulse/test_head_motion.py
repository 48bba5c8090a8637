import json

import numpy as np
import pytest

from quietbore.artifacts.pulse import pulse_stages
from quietbore.artifacts.pulse.head_motion import HeadMotion
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from quietbore.dsp.head_maps import flow_map, nod_map, roll_map
from quietbore_sim.signals.montage import electrodes
from support.blocks import run_stage

RATE = 250
NAMES, POSITIONS = electrodes(19)
LAYOUT = Layout(RATE, tuple(NAMES), tuple(range(19)))
BEATS = np.arange(0.5, 20, 0.9)
NOD, ROLL = nod_map(POSITIONS, 0.44, 3), roll_map(POSITIONS, 0.2, 3)


def recording(*maps):
    """Each map has a wave of its own in every beat, with a peak of 1."""
    time = np.arange(20 * RATE) / RATE
    samples = 900 + np.random.default_rng(0).standard_normal((len(time), 19))
    for number, microvolts in enumerate(maps):
        age = (time[:, None] - BEATS - 0.15 * (number + 1)) / 0.025
        samples += np.outer(np.sum(age * np.exp(0.5 - age**2 / 2), axis=1), microvolts)
    return Block.of(0, samples, [Event(Kind.BEAT, at * RATE, (at + 0.3) * RATE) for at in BEATS])


def motion(block, seed=None, layout=LAYOUT):
    stage = HeadMotion(layout, 3)
    assert np.array_equal(run_stage(stage, block, seed).samples, block.samples)
    return stage.diagnostics().decisions.get("head_motion")


def test_angular_velocities_are_found_whatever_the_reference_and_with_a_dead_electrode():
    block = recording(NOD - NOD[0], ROLL - ROLL[0])
    block.samples[:, 4] = 0
    found = motion(block)
    assert found["nod_degrees_per_second"] == pytest.approx(0.44, abs=0.015)
    assert found["roll_degrees_per_second"] == pytest.approx(0.2, abs=0.015)
    assert found["components"] == ["nod", "roll"]
    assert json.loads(json.dumps(found)) == motion(block, seed=1)


def test_flow_and_a_single_pulsing_electrode_are_not_called_rotation():
    assert motion(recording(flow_map(POSITIONS, (0, 0.126, 0), 3)))["components"] == ["flow"]
    assert motion(recording(NOD, 300 * np.eye(19)[17]))["components"] == ["nod", "other"]


def test_nothing_is_said_without_an_artifact_or_without_standard_names():
    assert motion(recording()) is None
    unnamed = Layout(RATE, tuple(f"E{n}" for n in range(19)), LAYOUT.eeg)
    assert motion(recording(NOD), layout=unnamed) is None


def test_the_same_voltage_in_a_weaker_field_is_a_faster_nod():
    settings = PulseSettings(method="average", field_tesla=1.5)
    stages = Pipeline(pulse_stages(LAYOUT, settings, live=True))
    stages.process(recording(NOD), final=True)
    found = stages.diagnostics().decisions["head_motion"]
    assert found["nod_degrees_per_second"] == pytest.approx(0.88, abs=0.03)
