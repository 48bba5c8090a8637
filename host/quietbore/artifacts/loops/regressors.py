"""From the loops' samples to the columns of the regression."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.loops.faults import FaultDetector
from quietbore.artifacts.loops.filters import DriftRemoval, Emphasis
from quietbore.artifacts.loops.mixing import Mixing
from quietbore.core.block import Block, Samples
from quietbore.core.flags import UNUSABLE
from quietbore.core.layout import Layout, Role
from quietbore.core.ring import RingBuffer

HOP_SECONDS = 0.2  # between updates of the fit; shorter costs more, and removes no more
# Edges of the bins of delay. Narrow ones resolve the pump's frequencies, and wide ones the pulse's.
DELAYS_MS = (2, 4, 6, 10, 16, 32, 80)
LEADS_MS = (2, 4, 10)  # offline only: a loop may follow the head later than the EEG leads do
DELAYED_COMPONENTS = 8  # a rigid head has six degrees of freedom; the cost grows with the cube
DELAY_SCALE = 3.0  # widens the prior on the delays: more fits sharper responses, and more noise
MOVING_POWER = 3.0  # times the loops' usual power; less would take heartbeats for movements
MOVING_SCALE = 0.15  # narrows the prior on a movement's own filter; more overfits the first one
CHANGED_SHARE = 0.1  # of the loops; when fewer fail or return, the rest stand in well enough
ABSENT_SECONDS = 5.0  # an EEG channel that was dead for longer is learnt afresh

_UNUSABLE = int(UNUSABLE)


class Batch(NamedTuple):
    """A hop's usable samples, high-passed for the fit."""

    regressors: Samples  # (time, regressor)
    eeg: Samples  # (time, channel), in microvolts
    alive: NDArray[np.bool_]  # for each EEG channel: neither flat nor NaN
    power: float  # the median EEG channel's, in µV², even in a hop with no samples to fit
    activity: float  # the loops' power, as a multiple of its usual value
    changed: bool  # the channels in use have changed, so what was learnt may not hold


class Regressors:
    """Keeps the last `seconds` of the loops, as regressors of about unit size.

    They are the loops' components, the differences between their means over adjacent bins of
    delay, and all of these again, weighted by how much the head is moving. That second set lets a
    movement have a filter of its own: at rest the best filter gives way to the loops' noise, which
    in a movement no longer counts.

    With `look_ahead`, a sample's regressors need `lead` later samples. `hop` is in samples, and
    `faults` holds the code of each loop at the latest sample.
    """

    def __init__(self, layout: Layout, seconds: float, *, look_ahead: bool) -> None:
        rate, loops, channels = layout.rate, layout.columns(Role.LOOP), len(layout.eeg)
        self._columns, self._loops = np.array([*loops, *layout.eeg]), len(loops)
        self.hop = round(HOP_SECONDS * rate)
        self._offsets, self._taps = _delay_taps(rate, LEADS_MS if look_ahead else ())
        self.lead = int(self._offsets[-1])
        self._detector = FaultDetector(rate, len(loops), channels)
        self._drift = DriftRemoval(rate, len(loops))
        self._emphasis = Emphasis(rate, len(self._columns))
        self._mixing = Mixing(rate, len(loops))
        recent = 2 * self.hop + len(self._offsets)
        capacity = recent + round(seconds * rate)
        self._components = RingBuffer(capacity, self._mixing.size)
        self._activity = RingBuffer(capacity)
        self._emphasised = RingBuffer(recent, self._mixing.size)
        self._inputs = RingBuffer(recent, 2, len(self._columns))  # as is, emphasised
        self._usable = RingBuffer(recent, dtype=bool)
        self._dead_hops = np.zeros(channels)
        self._changed = False
        self.faults = np.zeros(len(loops), np.uint8)

    @property
    def stop(self) -> int:
        return self._components.stop

    @property
    def changed(self) -> bool:
        """Whether enough loops have failed or returned since the last batch to upset the fit."""
        return self._changed

    def screen(self, block: Block) -> list[Screened]:
        """Cut the next block, which is not empty, wherever a loop fails or returns."""
        samples, usable = block.samples.take(self._columns, axis=1), block.flags & _UNUSABLE == 0
        faults, activity = self._detector.process(samples, usable)
        centred = self._drift.process(samples, usable, faults)
        emphasised = self._emphasis.process(samples, usable)
        rows: list[NDArray[Any]] = [samples, emphasised, centred, usable, activity]
        if len(block) == 1:
            return [Screened(block, faults[0], *rows)]
        cuts = 1 + np.flatnonzero((faults[1:] != faults[:-1]).any(axis=1))
        return [
            Screened(
                block.split(stop)[0].split(first)[1],
                faults[first],
                *(each[first:stop] for each in rows),
            )
            for first, stop in pairwise([0, *cuts.tolist(), len(block)])
        ]

    def append(self, piece: Screened) -> None:
        """Take the next piece, which must not run past the end of a hop."""
        if changes := np.count_nonzero(piece.faults != self.faults):
            self.faults = piece.faults
            self._mixing.use(piece.faults == 0)
            self._changed |= bool(changes >= CHANGED_SHARE * self._loops or piece.faults.all())
        self._components.append(piece.centred @ self._mixing.matrix)
        self._emphasised.append(piece.emphasised[:, : self._loops] @ self._mixing.matrix)
        self._inputs.append(np.stack([piece.samples, piece.emphasised], axis=1))
        self._usable.append(piece.usable)
        self._activity.append(piece.activity)

    def at(self, first: int, stop: int) -> Samples:
        """The regressors of these samples, of shape (time, regressor)."""
        return self._expand(self._components, np.arange(first, stop))

    def activity(self, first: int, stop: int) -> Samples:
        """The loops' power at these samples, as a multiple of its usual value."""
        return self._activity.read(first, stop)

    def end_hop(self) -> Batch:
        """What can be learnt from the hop that has just ended."""
        times = np.arange(self.stop - self.hop, self.stop) - self.lead
        times = times[self._usable.at(times[:, None] + self._offsets).all(axis=1)]
        emphasised = self._inputs.at(times)[:, 1]
        changed, self._changed = self._changed, False
        # A hop in which the loops changed holds samples of the fault, or of both sets.
        fit = self._mixing.ready and not changed and not self.faults.all() and len(times) > 1
        eeg = self._inputs.read(self.stop - self.hop, self.stop)[:, 0, self._loops :]
        alive = np.isfinite(eeg).all(axis=0) & (eeg != eeg[0]).any(axis=0)
        if fit:
            changed = bool((self._dead_hops[alive] * HOP_SECONDS > ABSENT_SECONDS).any())
            self._dead_hops = np.where(alive, 0, self._dead_hops + 1)
        powers = np.sum(emphasised[:, self._loops :] ** 2, axis=0) / max(len(times), 1)
        kept = slice(None if fit else 0)
        batch = Batch(
            self._expand(self._emphasised, times[kept]),
            emphasised[kept, self._loops :],
            alive,
            float(np.median(powers[powers > 0])) if powers.any() else 0.0,
            float(self._activity.at(times).mean()) if fit else 0.0,
            changed,
        )
        self._mixing.learn(emphasised[:, : self._loops])
        return batch

    def _expand(self, ring: RingBuffer, times: NDArray[np.intp]) -> Samples:
        windows = ring.at(np.minimum(times[:, None] + self._offsets, self.stop - 1))
        delayed = self._taps @ windows[:, :, :DELAYED_COMPONENTS]
        still = delayed.reshape(len(times), delayed.shape[1] * delayed.shape[2])
        moving = 1 - MOVING_POWER / np.maximum(self._activity.at(times), MOVING_POWER)
        undelayed = windows[:, -1 - self.lead, DELAYED_COMPONENTS:]
        return np.concatenate([still, undelayed, MOVING_SCALE * still * moving[:, None]], axis=1)


class Screened(NamedTuple):
    """A piece of a block over which no loop fails or returns. Loops come before EEG channels."""

    block: Block
    faults: NDArray[np.uint8]  # a code for each loop
    samples: Samples
    emphasised: Samples
    centred: Samples  # the loops alone, less their drift
    usable: NDArray[np.bool_]
    activity: Samples


def _delay_taps(rate: float, leads_ms: tuple[int, ...]) -> tuple[NDArray[np.intp], Samples]:
    """The offsets of a window's samples, and the weights on them, of shape (tap, offset)."""
    delays, leads = (
        sorted({1, *(max(round(ms * rate / 1000), 1) for ms in edges)})
        for edges in (DELAYS_MS, leads_ms)
    )
    offsets = np.arange(1 - delays[-1], leads[-1])
    now = (offsets == 0).astype(float)
    taps = [now]
    for distance, edges in (-offsets, delays), (offsets, leads):
        bins = [(distance >= near) & (distance < far) for near, far in pairwise(edges)]
        means = [now, *(each / each.sum() for each in bins)]
        taps += [DELAY_SCALE * (far - near) for near, far in pairwise(means)]
    return offsets, np.array(taps)
