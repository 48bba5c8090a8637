"""Heart cycles cut from the history and screened for bursts; their mean; the test for artifact."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.history import History, Samples32
from quietbore.core.block import Samples
from quietbore.core.flags import UNUSABLE, SampleFlag

MIN_CYCLES = 4  # fewer cannot tell an artifact from chance, and their mean is half EEG
# The correction starts on this many cycles, or on `MIN_CYCLES` once the first beat is this old. A
# longer wait gives a better first template, and marks more of a slow heart or an interrupted start.
START_CYCLES, START_SECONDS = 6, 6.0
MIN_CYCLE_SECONDS = 0.25  # 240 a minute; a shorter interval ends at a false beat
MAX_CYCLE_SECONDS = 1.8  # 33 a minute; a longer cycle is cut short
MAX_INTERVAL_RATIO = 1.25  # to the median; more would take in the artifact of a missed beat
OVERLAP_SECONDS = 0.1  # a cycle runs on past the next R peak, which takes this long to be known
BURST_RATIO = 3.0  # of a cycle's rms to the channel's lower quartile; less would drop large beats
FLAT_UV = 0.05  # rms; below any amplifier's noise
# The F ratio is near 1 + cycles * (locked power / other power). To count as an artifact it must
# pass both limits. Lower ones would find a weaker artifact, but also ordinary ECG pickup.
MIN_F_RATIO = 10
MIN_LOCKED_POWER = 0.25
# In a scan's first volumes the gradient template holds pulse artifact, which makes the cycles
# differ. So these lower limits pass too, where the median is over enough channels to be steady.
EARLY_F_RATIO, EARLY_LOCKED_POWER, EARLY_CHANNELS = 5, 0.6, 8


@dataclass(frozen=True)
class Cycle:
    """The EEG from one R peak to just past the next.

    Attributes
    ----------
    beat
        The sample of the R peak. It may be fractional.
    samples
        Microvolts about each channel's mean, of shape (time, channel).
    valid
        Of shape (channel,). False where a channel is flat or holds a burst; its samples are zero.
    """

    beat: float
    samples: Samples32
    valid: NDArray[np.bool_]


class _Epoch(NamedTuple):
    """A cycle before screening. `flags` is the bitwise OR over its samples."""

    samples: Samples32
    rms: Samples32
    flags: int


class CycleCutter:
    """Cuts a history into cycles. It caches them, since all but the newest are wanted again."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._cache: dict[tuple[int, int], _Epoch] = {}

    def cycles(self, beats: Sequence[float], now: int) -> list[Cycle]:
        """The usable cycles between `beats`, oldest first, from samples before `now`."""
        if len(beats) < 2:
            return []
        rate, end = self._history.rate, min(now, self._history.stop)
        median = float(np.median(np.diff(beats)))
        longest = min(MAX_INTERVAL_RATIO * median, MAX_CYCLE_SECONDS * rate)
        spans = {}
        for beat, following in itertools.pairwise(beats):
            first = round(beat)
            stop = min(first + round(min(following - beat, longest) + OVERLAP_SECONDS * rate), end)
            if min(following, stop) - beat >= MIN_CYCLE_SECONDS * rate:
                spans[beat] = first, stop
        self._cache = {span: self._cache.get(span) or self._cut(*span) for span in spans.values()}
        epochs = {beat: self._cache[span] for beat, span in spans.items()}
        # One railed channel flags every sample. The others can still be learnt from.
        clipped = SampleFlag.CLIPPED.value
        railed = sum(bool(epoch.flags & clipped) for epoch in epochs.values()) > 0.75 * len(epochs)
        bad_flags = int(UNUSABLE if railed else UNUSABLE | clipped)
        return _screened({beat: e for beat, e in epochs.items() if not e.flags & bad_flags})

    def _cut(self, first: int, stop: int) -> _Epoch:
        samples = self._history.samples(first, stop)
        samples = samples - samples.mean(axis=0)
        rms = np.sqrt(np.einsum("tc,tc->c", samples, samples) / len(samples))
        return _Epoch(samples, rms, int(np.bitwise_or.reduce(self._history.flags(first, stop))))


def _screened(epochs: dict[float, _Epoch]) -> list[Cycle]:
    """Zero the channels that are flat or hold a burst, and drop the cycles that have many such."""
    if not epochs:
        return []
    rms = np.array([epoch.rms for epoch in epochs.values()])
    has_signal = rms > FLAT_UV  # False for NaN too
    ranked = np.sort(np.where(has_signal, rms, np.inf), axis=0)
    lower_quartile = ranked[has_signal.sum(axis=0) // 4, np.arange(rms.shape[1])]
    valid = has_signal & (rms < BURST_RATIO * lower_quartile)
    # A burst on many channels is on the rest as well, if smaller.
    usable = valid.sum(axis=1) > 0.75 * valid.sum(axis=1).max()
    return [
        Cycle(beat, epoch.samples if all_valid else np.where(channels, epoch.samples, 0), channels)
        for (beat, epoch), channels, all_valid, keep in zip(
            epochs.items(), valid, valid.all(axis=1), usable, strict=True
        )
        if keep
    ]


def mean_cycle(cycles: Sequence[Cycle]) -> Samples:
    """The mean from the R peak on, of shape (longest cycle's samples, channel).

    Where fewer than half the cycles count, it shrinks towards zero rather than grow noisy.
    """
    shape = max(len(cycle.samples) for cycle in cycles), len(cycles[0].valid)
    total, ending = np.zeros((2, *shape), np.float32)
    for cycle in cycles:
        total[: len(cycle.samples)] += cycle.samples
        ending[len(cycle.samples) - 1] += cycle.valid
    count = np.cumsum(ending[::-1], axis=0)[::-1]
    return np.divide(total, np.maximum(count, max(len(cycles) / 2, 1)), dtype=float)


def decimated(cycle: Cycle, channels: NDArray[np.intp], step: int) -> Cycle:
    """The cycle on some channels, as the mean of each `step` samples."""
    whole = cycle.samples[: len(cycle.samples) // step * step]
    means = sum(whole[phase::step] for phase in range(step)) / np.float32(step)
    return Cycle(cycle.beat, means.take(channels, axis=1), cycle.valid[channels])


def enough_to_start(cycles: Sequence[Cycle], seconds: float) -> bool:
    """Whether to look for an artifact in `cycles`, this many `seconds` after the first beat."""
    return len(cycles) >= (MIN_CYCLES if seconds >= START_SECONDS else START_CYCLES)


def has_artifact(cycles: Sequence[Cycle]) -> bool:
    """Whether the cycles have more in common than chance or an ordinary ECG pickup explains.

    It is an F test on the first 70% of a typical cycle, judged by the median channel.
    """
    length = int(np.median([len(cycle.samples) for cycle in cycles]))
    step = max(1, length // 200)
    tested = [cycle for cycle in cycles if len(cycle.samples) >= 0.7 * length]
    stack = np.array([cycle.samples[: int(0.7 * length) : step] for cycle in tested], float)
    # What is left of a drift is the same slope in every cycle.
    trends = np.linalg.qr(np.vander(np.arange(stack.shape[1], dtype=float), 2))[0]
    stack -= trends @ (trends.T @ stack)
    count = np.sum([cycle.valid for cycle in tested], axis=0)
    used = count >= MIN_CYCLES - 1
    if not used.any():
        return False
    stack, count = stack[:, :, used], count[used]
    locked = np.sum(stack.sum(axis=0) ** 2, axis=0) / count
    varying = (np.sum(stack**2, axis=(0, 1)) - locked) / (count - 1)
    f_ratio = float(np.median(locked / np.maximum(varying, FLAT_UV**2)))
    early = max(EARLY_F_RATIO, 1 + EARLY_LOCKED_POWER * len(tested))
    if used.sum() >= EARLY_CHANNELS and f_ratio > early:
        return True
    return f_ratio > max(MIN_F_RATIO, 1 + MIN_LOCKED_POWER * len(tested))
