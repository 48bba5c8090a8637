"""One list of steps serves files and live use."""

from dataclasses import replace

import numpy as np
import pytest

import quietbore
from quietbore.config.changes import Change
from quietbore.config.setup import load_setup
from quietbore.core.block import Block
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.pipeline import stages
from quietbore.pipeline.steps import STEPS, Step
from quietbore_sim.scan import simulate_scan


class Offset(Stage):
    def __init__(self, microvolts):
        self.microvolts = microvolts

    def process(self, block, *, final=False):
        return replace(block, samples=block.samples + self.microvolts)


@pytest.fixture
def extra_step(monkeypatch):
    """Adds pulse.beats microvolts to every sample."""
    step = Step("offset", lambda context: [Offset(context.setup.pulse.beats)], ("pulse.beats",))
    monkeypatch.setattr(stages, "STEPS", (*STEPS[:-1], step, STEPS[-1]))


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.filterwarnings("ignore:No pulse artifact was removed")
def test_one_line_adds_a_stage(extra_step, live):
    raw = simulate_scan(seconds=3, rate=500, channels=3, runs=(), pulse=False).to_raw()
    cleaned = quietbore.clean(raw, live=live, setup={"pulse.beats": 50})
    assert (cleaned.get_data() - raw.get_data()) * 1e6 == pytest.approx(50, abs=0.1)


def test_a_change_rebuilds_its_step_at_its_sample(extra_step):
    chain = stages.live_chain(Layout(500.0, ("a", "b"), (0, 1)), load_setup({"pulse.beats": 10}))
    zeros = np.zeros((1000, 2))
    block = replace(Block.of(0, zeros, [Change("pulse.beats", 20).at(600)]), raw=zeros)
    output = chain.process(block, final=True).samples[:, 0]
    held = np.count_nonzero(output[:600] == 20)  # samples still inside the gradient step
    assert held <= 5
    assert output.tolist() == [10] * (600 - held) + [20] * (400 + held)
