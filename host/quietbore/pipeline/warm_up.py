"""Compiling a kernel takes seconds, which must not fall within a recording."""

import numpy as np

from quietbore.artifacts.gradient.live import warm_up as warm_up_gradient
from quietbore.artifacts.loops.live import LiveLoopRegression
from quietbore.artifacts.pulse.baseline import Baseline
from quietbore.artifacts.pulse.wiener.filter import apply_gains
from quietbore.artifacts.pump.live import warm_up as warm_up_pump
from quietbore.core.block import Block
from quietbore.core.layout import Layout, Role
from quietbore.dsp.decimate import Decimator
from quietbore.quality.attenuation import AttenuationMeter
from quietbore.quality.bad_segments import BadSegmentDetector


def warm_up() -> None:
    """Compile, or load, every kernel of the live stages."""
    layout, samples = Layout(100.0, ("a", "b"), (0, 1)), np.ones((8, 2))
    AttenuationMeter(BadSegmentDetector(layout), layout, layout.rate).process(Block.of(0, samples))
    Decimator(200, 100).process(Block.of(0, samples), final=True)
    warm_up_gradient()
    with_loop = Layout(layout.rate, layout.names, (0,), roles=(Role.EEG, Role.LOOP))
    LiveLoopRegression(with_loop, alone=True).process(Block.of(0, samples))
    warm_up_pump()
    Baseline(layout.rate, 2).remove(samples)
    apply_gains(samples, samples[:, 0].copy(), np.ones((1, 1)), np.ones(2), 0.0)
