"""The model between microvolts and ADC counts."""

import abc

import numpy as np
from numpy.typing import NDArray

from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Block, Samples
from quietbore.core.events import Event, Kind
from quietbore.core.flags import FLAG_DTYPE, Flags
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.protocol import Register
from quietbore.protocol.frames import FULL_SCALE, MICROVOLTS_PER_COUNT
from quietbore.rack.model.canceller import CancellerModel, Counts
from quietbore.rack.registers import registers_for


def digitise(microvolts: Samples, microvolts_per_count: float = MICROVOLTS_PER_COUNT) -> Counts:
    """What the ADC would read. A NaN reads as the rail, so that it is flagged as clipped."""
    counts = np.rint(microvolts / microvolts_per_count)
    return np.fmin(np.fmax(counts, -FULL_SCALE - 1), FULL_SCALE).astype(np.int32)


def trigger_line(block: Block) -> NDArray[np.bool_]:
    """The samples of a block at which its TRIGGER events fall, if they were known in time."""
    line = np.zeros(len(block), bool)
    triggers = (e for e in block.events if e.kind is Kind.TRIGGER and e.known <= e.index)
    at = [round(event.index) - block.start for event in triggers]
    line[[sample for sample in at if 0 <= sample < len(block)]] = True
    return line


class InputFlags:
    """Carries the input's flags round a rack, which may hold its samples back."""

    def __init__(self) -> None:
        self._held = np.zeros(0, FLAG_DTYPE)

    def added_to(self, flags: NDArray[np.unsignedinteger], block: Block) -> Flags:
        """The rack's `flags` after it took `block`, with those that their samples came in with."""
        given = np.concatenate([self._held, block.flags])
        self._held = given[len(flags) :]
        return given[: len(flags)] | flags.astype(FLAG_DTYPE)


class RackStage(Stage):
    """A stage that stands for the rack, and so has its registers."""

    @abc.abstractmethod
    def write(self, register: Register, value: int) -> None:
        """Set a register from the next sample on."""


class Canceller(RackStage):
    """Subtracts the gradient artifact as the rack would, from the block's TRIGGER events."""

    def __init__(
        self,
        layout: Layout,
        settings: GradientSettings,
        microvolts_per_count: float = MICROVOLTS_PER_COUNT,
    ) -> None:
        self._model = CancellerModel(registers_for(layout, settings, microvolts_per_count))
        self._scale = np.float64(microvolts_per_count)
        self._makes_triggers = settings.trigger == "voltage"
        self._next = 0
        self._input_flags = InputFlags()

    def write(self, register: Register, value: int) -> None:
        self._model.write(register, value)

    def process(self, block: Block, *, final: bool = False) -> Block:
        counts = digitise(block.samples, self._scale)
        raw, corrected, own = self._model.feed(counts, trigger_line(block), final=final)
        flags = self._input_flags.added_to(own, block)
        events = block.events
        if self._makes_triggers:
            found = block.start + np.flatnonzero(self._model.accepted)
            events += tuple(Event(Kind.TRIGGER, index, index) for index in found.tolist())
        start, self._next = self._next, self._next + len(raw)
        return Block(start, corrected * self._scale, flags, events, raw * self._scale)
