"""Compiling a kernel takes seconds, which must not fall within a recording."""

import numpy as np

from quietbore.stages.block import Block, Layout
from quietbore.stages.decimate import Decimator
from quietbore.stages.gradient.live.gains import Gains
from quietbore.stages.gradient.live.watchdog import Watchdog
from quietbore.stages.guard import Guard
from quietbore.stages.meter import Metered
from quietbore.stages.pulse.baseline import Baseline
from quietbore.stages.pulse.wiener import weigh


def warm_up() -> None:
    """Compile, or load, every kernel of the live stages."""
    layout, samples = Layout(100.0, ("a", "b"), (0, 1)), np.ones((8, 2))
    Metered(Guard(layout), layout, layout.rate).process(Block.of(0, samples))
    Decimator(200, 100).process(Block.of(0, samples), final=True)
    Gains(samples, samples[0], layout.rate).remove(samples)
    Baseline(layout.rate, 2).remove(samples)
    weigh(samples, samples[:, 0].copy(), np.ones((1, 1)), np.ones(2), 0.0)
    watchdog = Watchdog(8)
    watchdog.add(samples, np.zeros(8, bool))
    watchdog.first_absence(0, 8)
