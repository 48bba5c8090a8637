"""An echo-planar scanner: when it fires, and the voltage its gradients induce in the leads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import fft, signal

from quietbore.util.errors import QuietboreError
from quietbore_sim.signals.rack_response import input_filter, sinc3
from quietbore_sim.signals.waves import Floats, breathing

PEAK_TO_PEAK_MICROVOLTS = (3_000.0, 20_000.0)  # after a commercial amplifier's low-pass
BREATHING_DEPTH = 0.001
MOVEMENT_STEP = 0.03

_FINE_RATE = 200_000.0
_RAMP_SECONDS = 0.0002
_ECHO_SECONDS = 0.0007
_MIN_SLICE_SECONDS = 0.01
_LOW_PASS_HERTZ = 250.0
_LOW_PASS_ORDER = 5
_RINGING_CYCLES = 10
_ROUNDING_SECONDS = 1e-9
_READ, _PHASE, _SELECT = range(3)


@dataclass(frozen=True)
class Run:
    """One fMRI run, in seconds of the scanner's clock.

    The first volume begins at `start`. `volumes` counts the leading `dummies`, which give no
    trigger; None means as many whole volumes as the recording holds. The slices are evenly spaced,
    and the last is followed by `gap` silent seconds.
    """

    start: float
    volumes: int | None = None
    tr: float = 1.0
    slices: int = 16
    gap: float = 0.0
    dummies: int = 0

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, (self.start, self.tr, self.gap))):
            raise QuietboreError(f"start, tr and gap must be finite: {self}")
        if self.slices < 1:
            raise QuietboreError(f"a volume needs at least one slice: {self}")
        if min(self.gap, self.dummies, self.volumes or 0) < 0:
            raise QuietboreError(f"gap, dummies and volumes cannot be negative: {self}")
        if self.slice_seconds < _MIN_SLICE_SECONDS - _ROUNDING_SECONDS:
            raise QuietboreError(f"a slice needs at least {_MIN_SLICE_SECONDS} s: {self}")

    @property
    def slice_seconds(self) -> float:
        return (self.tr - self.gap) / self.slices

    def onsets(self) -> Floats:
        """When each slice begins, shape (volume, slice), for a run that `schedule` returned."""
        volumes = self.start + self.tr * np.arange(self.volumes or 0, dtype=np.float64)
        return volumes[:, None] + self.slice_seconds * np.arange(self.slices)


def schedule(runs: Sequence[Run], seconds: float) -> list[Run]:
    """The runs in order of time, each with its number of volumes filled in."""
    counted = []
    for run in sorted(runs, key=lambda run: run.start):
        room = max(0, math.floor((seconds - run.start + _ROUNDING_SECONDS) / run.tr))
        counted.append(replace(run, volumes=room) if run.volumes is None else run)
    for first, second in pairwise(counted):
        if first.start + first.tr * len(first.onsets()) > second.start + _ROUNDING_SECONDS:
            raise QuietboreError(f"the runs at {first.start} s and {second.start} s overlap")
    return counted


def trigger_samples(runs: Sequence[Run], times: Floats) -> tuple[np.ndarray, np.ndarray]:
    """The first sample at or after the start of each volume, and of each slice."""

    def samples(onsets: list[Floats]) -> np.ndarray:
        wanted = np.concatenate([np.empty(0), *onsets])
        index = np.searchsorted(times, wanted - _ROUNDING_SECONDS)
        return index[(wanted > -_ROUNDING_SECONDS) & (index < len(times))]

    triggered = [run.onsets()[run.dummies :] for run in runs]
    return samples([each[:, 0] for each in triggered]), samples([e.ravel() for e in triggered])


def gradient_artifact(
    runs: Sequence[Run],
    times: Floats,
    rate: float,
    channels: int,
    movements: Sequence[float],
    rng: np.random.Generator,
    rack: bool = False,
) -> Floats:
    """Microvolts, shape (time, channel), at `times` on the scanner's clock.

    It is what a commercial amplifier records, or with `rack` what the rack makes of the same leads.
    """
    artifact = np.zeros((len(times), channels))
    if not runs:
        return artifact
    cutoff = _LOW_PASS_HERTZ if rack else min(_LOW_PASS_HERTZ, rate / 5)
    slews = [_slice_slew(run.slice_seconds, _RINGING_CYCLES / cutoff) for run in runs]
    responses = [_through_rack(s, rate) if rack else _through_amplifier(s, cutoff) for s in slews]
    axes = np.zeros((len(times), 3))
    for run, response in zip(runs, responses, strict=True):
        _add_slices(axes, times, run.onsets().ravel(), response)
    axes *= 1 + BREATHING_DEPTH * breathing(times)[:, None]

    coupling_rng, size_rng, *movement_rngs = rng.spawn(2 + len(movements))
    coupling = coupling_rng.standard_normal((channels, 3))
    smallest, largest = PEAK_TO_PEAK_MICROVOLTS
    sizes = smallest * (largest / smallest) ** size_rng.uniform(size=channels)
    coupling *= (sizes / np.ptp(_through_amplifier(slews[0], cutoff)[::10] @ coupling.T, axis=0))[
        :, None
    ]
    couplings = [coupling]
    for movement_rng in movement_rngs:
        step = MOVEMENT_STEP * movement_rng.standard_normal((channels, 3))
        couplings.append(couplings[-1] * (1 + step))

    edges = [0, *np.searchsorted(times, sorted(movements)), len(times)]
    for (start, stop), coupling in zip(pairwise(edges), couplings, strict=True):
        np.matmul(axes[start:stop], coupling.T, out=artifact[start:stop])
    return artifact


def _add_slices(axes: Floats, times: Floats, onsets: Floats, response: Floats) -> None:
    """Add the response at each onset, read off at the true time of each sample."""
    delays = np.arange(len(response)) / _FINE_RATE
    columns = np.ascontiguousarray(response.T)
    starts, stops = np.searchsorted(times, [onsets, onsets + delays[-1]])
    for onset, start, stop in zip(onsets, starts, stops, strict=True):
        elapsed = times[start:stop] - onset
        for axis, column in enumerate(columns):
            axes[start:stop, axis] += np.interp(elapsed, delays, column)


def _slice_slew(slice_seconds: float, silence: float) -> Floats:
    """One slice's rate of change of gradient, then `silence` seconds; shape (time, axis)."""
    delays = np.arange(int((slice_seconds + silence) * _FINE_RATE)) / _FINE_RATE
    gradients = np.zeros((len(delays), 3))
    for axis, start, duration, height in _echo_planar_lobes(slice_seconds):
        corners = start + np.array([0, _RAMP_SECONDS, duration - _RAMP_SECONDS, duration])
        lobe = slice(*np.searchsorted(delays, corners[[0, -1]]))
        gradients[lobe, axis] += np.interp(delays[lobe], corners, [0, height, height, 0])
    return np.diff(gradients, axis=0, prepend=0) * _FINE_RATE


def _through_rack(slew: Floats, rate: float) -> Floats:
    """The slew ends in enough silence that the transform does not wrap its tail around."""
    hertz = fft.rfftfreq(len(slew), 1 / _FINE_RATE)
    gain = input_filter(hertz) * sinc3(hertz, rate)
    return fft.irfft(fft.rfft(slew, axis=0) * gain[:, None], len(slew), axis=0)


def _through_amplifier(slew: Floats, cutoff: float) -> Floats:
    low_pass = signal.butter(_LOW_PASS_ORDER, cutoff, fs=_FINE_RATE, output="sos")
    return signal.sosfilt(low_pass, slew, axis=0)


def _echo_planar_lobes(slice_seconds: float) -> list[tuple[int, float, float, float]]:
    """The trapezoids of one slice: axis, start (s), duration (s) and height (mT/m)."""
    unit = min(0.001, slice_seconds / 25)  # Fast sequences shorten everything but the echoes.
    readout = 6 * unit
    echoes = min(64, int((slice_seconds - 11 * unit) / _ECHO_SECONDS))
    spoiler = readout + echoes * _ECHO_SECONDS + unit
    lobes = [
        (_SELECT, 0.0, 3 * unit, 12.0),
        (_SELECT, 3 * unit, 1.5 * unit, -12.0),
        (_READ, 4.5 * unit, 1.5 * unit, -6.0),
        (_PHASE, 4 * unit, 2 * unit, -9.0),
        (_READ, spoiler, 2 * unit, 10.0),
        (_PHASE, spoiler + 0.5 * unit, 2.5 * unit, 8.0),
        (_SELECT, spoiler, 3 * unit, 14.0),
    ]
    for echo in range(echoes):
        start = readout + echo * _ECHO_SECONDS
        lobes.append((_READ, start, _ECHO_SECONDS, 22.0 * (-1) ** echo))
        lobes.append((_PHASE, start + _ECHO_SECONDS - _RAMP_SECONDS, 2 * _RAMP_SECONDS, 2.0))
    return lobes
