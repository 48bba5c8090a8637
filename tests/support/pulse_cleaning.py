"""Realistic subjects, and their way through the loop, pump and pulse steps with true beats."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import signal

from quietbore.config.setup import load_setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import Event, Kind
from quietbore.core.layout import find_layout
from quietbore.core.stage import Pipeline
from quietbore.pipeline.steps import STEPS, Context
from quietbore_sim.scan import simulate_scan

RATE = 500
BEAT_LATENCY = 0.09  # seconds, as from the rack


class Cleaned(NamedTuple):
    samples: np.ndarray
    flags: np.ndarray
    found: Diagnostics


@functools.lru_cache(maxsize=4)
def subject(electrodes=32, seconds=50, rate=RATE, **options):
    return simulate_scan(
        seconds=seconds, rate=rate, channels=electrodes + 1, runs=(), realistic=True, **options
    )


def clean_samples(samples, rate, names, beats, *, live, **pulse):
    setup = load_setup({"pulse": pulse, "output.rate": rate})
    context = Context(find_layout(rate, names), setup, live)
    steps = [step for step in STEPS if step.name in ("loops", "pump", "pulse")]
    pipeline = Pipeline([stage for step in steps for stage in step.build(context)])
    events = [Event(Kind.BEAT, beat * rate, (beat + BEAT_LATENCY) * rate) for beat in beats]
    events = [event for event in events if event.known < len(samples)]
    output = pipeline.process(Block.of(0, samples, events), final=True)
    return Cleaned(output.samples, output.flags, pipeline.diagnostics())


def clean(scan, *, live, names=None, **pulse):
    """`pulse` holds settings of that table."""
    names = names or scan.names
    return clean_samples(scan.samples, scan.rate, names, scan.beats, live=live, **pulse)


def cleaner(*, live, **options):
    """As `quietbore_sim.scoring.score` takes it."""

    def run(scan):
        samples, _, found = clean(scan, live=live, **options)
        return samples, found.bad

    return run


def band_passed(samples, low, high, rate=RATE):
    sections = signal.butter(4, (low, high), "band", fs=rate, output="sos")
    return signal.sosfiltfilt(sections, samples, axis=0)


def rms(samples):
    return float(np.sqrt(np.mean(np.square(samples))))
