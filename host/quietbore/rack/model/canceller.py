"""The canceller as the FPGA presents it: registers in, ADC counts in and out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.protocol import Register
from quietbore.protocol.arithmetic import DELAY_WORDS, TEMPLATE_WORDS
from quietbore.protocol.registers import SKIP, Access
from quietbore.rack.model import kernel

Counts = NDArray[np.int32]


class Cancelled(NamedTuple):
    """Samples as they leave the canceller, of shape (time, channel)."""

    raw: Counts
    corrected: Counts
    flags: NDArray[np.uint8]


class CancellerModel:
    """One acquisition, from sample 0. It gives the same integers as the gateware."""

    def __init__(
        self,
        registers: Mapping[Register, int],
        *,
        template_words: int = TEMPLATE_WORDS,
        delay_words: int = DELAY_WORDS,
    ) -> None:
        channels = registers[Register.CHANNELS]
        self._longest_delay = delay_words // channels - 1
        self._settings = np.zeros(1, kernel.SETTINGS)
        self._settings["template_words"] = template_words
        self._trigger = np.zeros(1, kernel.TRIGGER)
        self._sweep = np.zeros(1, kernel.SWEEP)
        self._steadiness = np.zeros(1, kernel.STEADINESS)
        self._baseline = np.zeros(1, kernel.BASELINE)
        self._channels = np.zeros(channels, kernel.CHANNEL)
        self._template = np.zeros(template_words, np.int32)
        self._delayed = np.zeros((0, channels), np.int32)
        self.accepted = np.zeros(0, bool)  # which samples of the last input were triggers
        for register in Register:
            if register.writable:
                self.write(register, registers.get(register, register.default))

    @property
    def average_count(self) -> int:
        return int(self._sweep["count"][0])

    @property
    def period(self) -> int:
        return int(self._sweep["period"][0])

    def write(self, register: Register, value: int) -> None:
        self._settings[register.name.lower()] = value
        if register.access is Access.RELEARN:
            self._trigger[:] = self._sweep[:] = self._steadiness[:] = 0
        if register in SKIP:
            word = self._channels["skip"][32 * SKIP.index(register) :][:32]
            word[:] = value >> np.arange(len(word)) & 1

    def feed(self, counts: Counts, line: NDArray[np.bool_], *, final: bool = False) -> Cancelled:
        """Take samples and the trigger line; a negative start offset holds some back."""
        setting = self._settings[0]
        column = setting["trigger_channel"]
        watched = counts[:, column] if column < counts.shape[1] else np.zeros(len(counts))
        self.accepted, starts = kernel.find_starts(
            self._settings, self._trigger, watched.astype(np.int64), np.ascontiguousarray(line)
        )
        delay = min(max(-int(setting["start_offset"]), 0), self._longest_delay)
        queued = np.concatenate([self._delayed, counts], dtype=np.int32)
        moved = np.zeros(len(queued), bool)
        at = np.flatnonzero(starts) + len(self._delayed) - delay
        moved[at[at >= 0]] = True

        ready = len(queued) if final else max(len(queued) - delay, 0)
        raw, self._delayed = np.ascontiguousarray(queued[:ready]), queued[ready:]
        state = self._settings, self._sweep, self._steadiness, self._baseline, self._channels
        return Cancelled(raw, *kernel.cancel(*state, self._template, raw, moved[:ready]))
