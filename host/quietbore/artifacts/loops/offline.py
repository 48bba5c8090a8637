"""Loop regression that learns from later samples too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.loops.coupling import SETTLING_SECONDS, CouplingFilter, Drift
from quietbore.artifacts.loops.regressors import HOP_SECONDS, Regressors
from quietbore.artifacts.loops.subtraction import Subtraction
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage

LOOK_AHEAD_HOPS = round(30 / HOP_SECONDS)  # more would remove a little more, and take more memory
RELEASE_HOPS = round(15 / HOP_SECONDS)  # for each pass of the smoother; fewer costs more time
DECISION_HOPS = round(5 / HOP_SECONDS)  # that the filter may take to find the loops predictive
LEAD_IN_HOPS = round(2 / HOP_SECONDS)  # mirrored before the start, so that filters have settled


@dataclass
class _Hop:
    pieces: list[tuple[Block, NDArray[np.uint8]]]  # with the loops' faults
    weights: Samples  # filtered: from the samples up to the hop's end
    drift: Drift
    alive: NDArray[np.bool_]
    changed: bool
    predictive: bool
    seconds: float


class LoopRegression(Stage):
    """Subtracts what the loops predict from the EEG columns, with smoothed weights.

    Blocks are in microvolts, as in `layout`, and come out up to 45 s late. `alone` says that no
    pulse stage follows.
    """

    def __init__(self, layout: Layout, *, alone: bool) -> None:
        seconds = (LOOK_AHEAD_HOPS + RELEASE_HOPS + 1) * (HOP_SECONDS + 1 / layout.rate)
        self._regressors = Regressors(layout, seconds, look_ahead=True)
        self._filter = CouplingFilter(layout.rate, len(layout.eeg), smoothed=True)
        self._subtraction = Subtraction(layout, alone=alone)
        self._waiting: list[Block] = []
        self._hops: list[_Hop] = []
        self._lead_in: int | None = None  # samples by which the regressors' count is ahead
        self._position = 0
        self._last_weights: Samples | None = None

    def process(self, block: Block, *, final: bool = False) -> Block:
        ready = [Block(self._position, block.samples[:0], block.flags[:0], block.events)]
        self._waiting.append(block.with_events(()))
        hop = self._regressors.hop
        needed = hop if self._lead_in is not None else LEAD_IN_HOPS * hop
        if block.stop - self._waiting[0].start < needed and not final:
            return ready[0]
        rest = Block.join(self._waiting)
        if self._lead_in is None:
            self._lead_in = self._mirror(rest.split(needed)[0])
        while len(rest) >= hop or (final and len(rest)):
            part, rest = rest.split(hop)
            self._learn(part)
            if len(self._hops) == LOOK_AHEAD_HOPS + RELEASE_HOPS:
                ready += self._release(RELEASE_HOPS)
        self._waiting = [rest]
        if final and self._hops:
            ready += self._release(len(self._hops))
        return Block.join(ready)

    def diagnostics(self) -> Diagnostics:
        return self._subtraction.diagnostics()

    def _mirror(self, start: Block) -> int:
        """Run the recording's start backwards through the regressors. Returns how many samples."""
        regressors = self._regressors
        rest = Block(0, _mirrored(start.samples), start.flags[:0:-1])
        while len(rest):
            part, rest = rest.split(regressors.hop)
            for piece in regressors.screen(part):
                regressors.append(piece)
            batch = regressors.end_hop()  # backwards, the delays are wrong to learn from
            self._filter.update(batch._replace(regressors=batch.regressors[:0], eeg=batch.eeg[:0]))
        return regressors.stop

    def _learn(self, block: Block) -> None:
        pieces = self._regressors.screen(block)
        for piece in pieces:
            self._regressors.append(piece)
        batch = self._regressors.end_hop()
        estimate, drift = self._filter.update(batch)
        self._hops.append(
            _Hop(
                [(piece.block, piece.faults) for piece in pieces],
                estimate.weights,
                drift,
                batch.alive,
                batch.changed,
                estimate.predictive,
                estimate.seconds,
            )
        )

    def _release(self, count: int) -> list[Block]:
        """Smooth back over the held hops (Rauch-Tung-Striebel), and correct the first `count`."""
        hops = self._hops
        weights, seconds = [hops[-1].weights], [hops[-1].seconds]
        for hop, later in zip(hops[-2::-1], hops[:0:-1], strict=True):
            if later.changed:  # what comes after says nothing of the channels before
                weights.append(hop.weights)
                seconds.append(hop.seconds)
            else:
                weights.append(later.drift.before(hop.weights, weights[-1]))
                seconds.append(seconds[-1])
        weights.reverse()
        seconds.reverse()
        ready = []
        for n, hop in enumerate(hops[:count]):
            predictive = hop.predictive or hops[min(n + DECISION_HOPS, len(hops) - 1)].predictive
            # A fault is found a little after it begins.
            changing = any(each.changed for each in hops[n : n + 2])
            earlier = weights[n] if self._last_weights is None else self._last_weights
            around = [earlier, weights[n], weights[min(n + 1, len(hops) - 1)]]
            settled = seconds[n] >= SETTLING_SECONDS and not changing
            ready += self._corrected(hop, around if predictive else None, settled=settled)
            self._last_weights = None if hop.changed else weights[n]
        del hops[:count]
        return ready

    def _corrected(self, hop: _Hop, around: list[Samples] | None, *, settled: bool) -> list[Block]:
        """`around` has the weights at the middle of the hop before, this one and the next."""
        ready, middle = [], self._position + (self._regressors.hop - 1) / 2
        for block, faults in hop.pieces:
            first = block.start + (self._lead_in or 0)
            span, artifact = (first, first + len(block)), None
            if around is not None:
                columns = self._regressors.at(*span)
                times = (np.arange(block.start, block.stop) - middle) / self._regressors.hop
                shares = np.maximum(1 - np.abs(times - np.array([[-1], [0], [1]])), 0)
                parts = [columns @ weights for weights in around]
                artifact = np.einsum("ht,htc->tc", shares, parts) * hop.alive
            activity, expected = self._regressors.activity(*span), np.zeros(len(block))
            ready.append(
                self._subtraction.apply(
                    block, artifact, faults, activity, expected, settled=settled
                )
            )
            self._position = block.stop
        return ready


def _mirrored(samples: Samples) -> Samples:
    """The samples after the first, backwards, but with their drift running forwards."""
    if len(samples) < 2:
        return samples[:0]
    with np.errstate(invalid="ignore"):  # a broken channel may be infinite
        slope = np.average(np.diff(samples, axis=0), 0, np.hanning(len(samples) + 1)[1:-1])
    slope[~np.isfinite(slope)] = 0
    return samples[:0:-1] - 2 * np.outer(np.arange(len(samples) - 1, 0, -1), slope)
