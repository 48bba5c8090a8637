"""Compiling a kernel takes seconds, which must not fall within a stream."""

import functools

import numpy as np

from quietbore.artifacts.gradient.live import warm_up as warm_up_gradient
from quietbore.artifacts.loops.live import LiveLoopRegression
from quietbore.artifacts.pulse.baseline import Baseline
from quietbore.artifacts.pulse.wiener.dipole_fit import best_sources, place_whiteners
from quietbore.artifacts.pulse.wiener.laguerre import run_filters
from quietbore.artifacts.pump.live import warm_up as warm_up_pump
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Block
from quietbore.core.layout import Layout, Role
from quietbore.dsp.decimate import Decimator
from quietbore.dsp.iir import IirFilter
from quietbore.dsp.signal import find_peaks
from quietbore.quality.attenuation import AttenuationMeter
from quietbore.quality.bad_segments import BadSegmentDetector
from quietbore.rack.model.stage import Canceller
from quietbore.util.lazy import load_libraries


def warm_up(*, loops: bool = True) -> None:
    """Import every library of the live stages, and compile or load every kernel."""
    load_libraries()
    layout, samples = Layout(100.0, ("a", "b"), (0, 1)), np.ones((8, 2))
    AttenuationMeter(BadSegmentDetector(layout), layout, layout.rate).process(Block.of(0, samples))
    warm_up_decimator()
    warm_up_gradient()
    if loops:  # a quarter of the compiling, which few caps need
        with_loop = Layout(layout.rate, layout.names, (0,), roles=(Role.EEG, Role.LOOP))
        LiveLoopRegression(with_loop, alone=True).process(Block.of(0, samples))
    warm_up_pump()
    find_peaks(samples[:, 0], distance=1, prominence=1)
    IirFilter(np.ones((1, 6)), 2)(samples)
    Baseline(layout.rate, 2).remove(samples)
    grams = np.eye(3)[None, None].copy()
    best_sources(np.zeros((1, 2, 3, 1), np.float32), grams, place_whiteners(grams))
    run_filters(samples, np.zeros((2, 2)), 0.5)


def warm_up_decimator() -> None:
    Decimator(200, 100).process(Block.of(0, np.ones((8, 2))), final=True)


@functools.cache
def warm_up_rack() -> None:
    """The same for what an amplifier needs besides."""
    block = Block.of(0, np.ones((8, 2)))
    Canceller(Layout(100.0, ("a", "b"), (0, 1)), GradientSettings()).process(block)
