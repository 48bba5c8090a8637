"""Subtracting the predicted artifact, and keeping the account of it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.loops.faults import FAULTS
from quietbore.artifacts.loops.filters import EMPHASIS_HZ, Emphasis
from quietbore.artifacts.loops.movement import MovementDetector
from quietbore.artifacts.loops.residual import ResidualFilter
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import BadSpan, Diagnostics
from quietbore.core.flags import UNUSABLE, SampleFlag
from quietbore.core.layout import Layout, Role
from quietbore.core.spans import true_spans

# Marked after the last loop fails. The pulse stage has learnt only what the loops left, and needs
# about this long to learn the whole artifact.
HANDOVER_SECONDS = 30.0

_UNUSABLE, _MOVEMENT = int(UNUSABLE), np.uint16(SampleFlag.MOVEMENT)


class Subtraction:
    """The output side of the live and the offline stage. `alone` says that no pulse stage follows.

    `uncorrected` is true if the latest sample was marked BAD_pulse.
    """

    def __init__(self, layout: Layout, *, alone: bool) -> None:
        self._rate, self._columns, self._alone = layout.rate, np.array(layout.eeg), alone
        self._names = [layout.names[column] for column in layout.columns(Role.LOOP)]
        self._movement = MovementDetector(layout.rate, len(layout.eeg))
        self._residual = ResidualFilter(layout)
        self._emphasis = Emphasis(layout.rate, 2 * len(layout.eeg))
        self._energies = np.zeros(2 * len(layout.eeg))  # of each channel before, and after
        self._spans: dict[str, list[list[int]]] = {"pulse": [], "movement": []}
        self._dropped: dict[str, dict[str, Any]] = {}
        self._used = np.zeros(len(self._names), bool)
        self._faults = np.zeros(len(self._names), np.uint8)
        self._last_subtracted = -math.inf
        self._handover = round(HANDOVER_SECONDS * layout.rate)
        self._judged = False
        self.uncorrected = True

    def apply(
        self,
        block: Block,
        artifact: Samples | None,
        faults: NDArray[np.uint8],
        activity: Samples,
        expected: Samples,
        *,
        settled: bool,
    ) -> Block:
        """The next block less `artifact` (time, EEG channel), with MOVEMENT flags set.

        `artifact` is None while the loops do not predict the EEG. `faults` has each loop's code.
        `activity` and `expected` are for the `MovementDetector`. `settled` says that the
        regression has learnt enough to be trusted. The block must not run past the end of a hop.
        """
        if (faults != self._faults).any():
            self._note(faults, block.start)
        lost = faults.all()
        before = after = block.samples.take(self._columns, axis=1)
        samples, flags, usable = block.samples, block.flags, block.flags & _UNUSABLE == 0
        if artifact is not None and not lost:
            after = before - artifact
        emphasised = self._emphasis.process(np.concatenate([before, after], axis=1), usable)
        whole, cleaned = emphasised[:, : before.shape[1]], emphasised[:, before.shape[1] :]
        left, motion = self._residual.process(
            block.stop, cleaned, whole - cleaned, usable & settled, activity
        )
        if artifact is not None and not lost:
            samples = samples.copy()
            samples[:, self._columns] = after if left is None else after - left * (artifact != 0)
        if lost:
            handover = math.inf if self._alone else self._last_subtracted + self._handover
            stop = min(block.stop, handover)
        else:
            stop = block.start if settled else block.stop
        self.uncorrected = stop == block.stop
        if stop > block.start:
            self._add_span("pulse", block.start, int(stop))
        moved = self._movement.process(after, usable, activity, motion, expected)
        if settled and not lost:
            self._judged = True
            self._energies += usable @ emphasised**2
            if artifact is not None:
                self._used |= faults == 0
                self._last_subtracted = block.stop
                if moved.any():
                    flags = flags | moved * _MOVEMENT
                    for span in true_spans(moved, block.start):
                        self._add_span("movement", *span)
        return Block(block.start, samples, flags, (), block.raw)

    def diagnostics(self) -> Diagnostics:
        used = [name for name, used in zip(self._names, self._used, strict=True) if used]
        before, after = self._energies.reshape(2, -1)
        shares = 1 - after[before > 0] / before[before > 0]
        removed = round(float(np.median(shares)), 3) if len(shares) else 0.0
        dropped = list(self._dropped.values())
        found = Diagnostics(
            {"loops": {"used": used, "dropped": dropped, "variance_removed": removed}}
        )
        if used:
            found.notes.append(
                f"Loops: regression on {len(used)} of {len(self._names)} removed {removed:.0%} of "
                f"the median EEG channel's variance above {EMPHASIS_HZ:g} Hz."
            )
        elif self._judged:
            found.warnings.append(
                "The loops do not predict the EEG, so nothing was removed with them. Check that "
                "channels.loops names the right channels, and that they are fixed to the cap."
            )
        else:
            found.warnings.append(
                "The loops were not used: there was too little sound signal to learn from. Check "
                "their wires, or clean a longer recording."
            )
        if dropped:
            named = ", ".join(f"{each['name']} ({each['fault']})" for each in dropped)
            found.warnings.append(f"Loops were left out while faulty: {named}. Check their wires.")
        if used or self._alone:  # otherwise the pulse stage has had the whole artifact to judge
            found.bad = [
                BadSpan(reason, first / self._rate, (stop - first) / self._rate)
                for reason, spans in self._spans.items()
                for first, stop in spans
            ]
        return found

    def _note(self, faults: NDArray[np.uint8], index: int) -> None:
        self._faults = faults
        for name, fault in zip(self._names, faults, strict=True):
            if fault and name not in self._dropped:
                seconds = round(index / self._rate, 2)
                self._dropped[name] = {"name": name, "fault": FAULTS[fault], "at_s": seconds}

    def _add_span(self, reason: str, first: int, stop: int) -> None:
        spans = self._spans[reason]
        if spans and spans[-1][1] == first:
            spans[-1][1] = stop
        else:
            spans.append([first, stop])
