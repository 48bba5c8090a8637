"""Heartbeats, found on the host exactly as the rack finds them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.config.beats import BeatSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.flags import FLAG_DTYPE, Flags, SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.protocol import FULL_SCALE, Register
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore.protocol.messages import INDEX_BITS, Message, MessageKind, widen_index
from quietbore.protocol.registers import ecg_shift, ecg_step
from quietbore.util.errors import QuietboreError
from quietbore_firmware.qrs import QrsDetector
from quietbore_firmware.threshold import ThresholdDetector

_EVENT_KINDS: dict[int, Kind] = {
    MessageKind.BEAT: Kind.BEAT,
    MessageKind.BEAT_WITHDRAWN: Kind.BEAT_WITHDRAWN,
    MessageKind.PULSE_PEAK: Kind.PULSE_PEAK,
}

Integers = NDArray[np.int64]


def event_from_message(message: Message, near_index: int) -> Event | None:
    """The event that a message from the MCU reports, if any, given a recent sample index."""
    kind = _EVENT_KINDS.get(message.kind)
    if kind is None:
        return None
    index = widen_index(message.sample, near_index)
    return Event(kind, index, index + message.value, message.detail)


class EcgTap:
    """A model of the FPGA's ECG decimator: it sums each `step` samples, counted from sample 0."""

    def __init__(self, step: int) -> None:
        self._step = step
        self._start = 0
        self._counts: NDArray[np.integer] = np.zeros(0, np.int64)
        self._flags: Flags = np.zeros(0, FLAG_DTYPE)

    def feed(
        self, counts: NDArray[np.integer], flags: NDArray[np.unsignedinteger]
    ) -> tuple[Integers, Integers, NDArray[np.uint8]]:
        """Take ADC counts and flags, each of shape (time,). Return the completed ECG messages.

        The three arrays hold each message's last sample index (wrapped to 24 bits), its scaled sum
        and the bitwise OR of its flags.
        """
        step = self._step
        counts = np.concatenate([self._counts, counts])
        flags = np.concatenate([self._flags, flags])
        used = len(counts) - len(counts) % step
        indices = np.arange(self._start + step - 1, self._start + used, step) % 2**INDEX_BITS
        values = counts[:used].reshape(-1, step).sum(axis=1) >> ecg_shift(step)
        details = np.bitwise_or.reduce(flags[:used].reshape(-1, step), axis=1)
        self._start += used
        self._counts, self._flags = counts[used:], flags[used:]
        return indices, values, details.astype(np.uint8)  # the rack knows only its own flags


class EcgBeatDetector(Stage):
    """Adds the firmware's BEAT and BEAT_WITHDRAWN events, at R peaks. Samples pass unchanged.

    Parameters
    ----------
    layout
        Blocks are in microvolts, of shape (time, channel). With no `layout.ecg`, nothing is added.
    settings
        Chooses QRS detection, the default, or a voltage threshold.
    microvolts_per_count
        The step to which the ECG is rounded, since the firmware works in integers.
    """

    def __init__(
        self,
        layout: Layout,
        settings: BeatSettings | None = None,
        microvolts_per_count: float = MICROVOLTS_PER_COUNT,
    ) -> None:
        rate, allowed = round(layout.rate), Register.MCU_SAMPLE_RATE
        if layout.ecg is not None and not allowed.low <= rate <= allowed.high:
            raise QuietboreError(
                f"Cannot find heartbeats in an ECG sampled at {layout.rate:g} Hz: "
                f"the rate must be from {allowed.low} to {allowed.high} Hz."
            )
        self._column = layout.ecg
        self._microvolts_per_count = microvolts_per_count
        self._step = ecg_step(layout.rate)
        self._tap = EcgTap(self._step)
        self._detector = self._make_detector(rate, settings or BeatSettings())
        self._last_index = -1
        self._events: list[Event] = []

    def process(self, block: Block, *, final: bool = False) -> Block:
        if self._column is None:
            return block
        counts = np.rint(block.samples[:, self._column] / self._microvolts_per_count)
        flags = block.flags
        if not np.abs(counts).max(initial=0) <= FULL_SCALE:
            flags = flags | ~np.isfinite(counts) * FLAG_DTYPE(SampleFlag.MISSING)
            counts = np.nan_to_num(counts).clip(-FULL_SCALE - 1, FULL_SCALE)
        fields = (field.tolist() for field in self._tap.feed(counts.astype(np.int64), flags))
        for index, value, detail in zip(*fields, strict=True):
            self._last_index += self._step
            self._detector.feed(index, value, detail)
        events, self._events = self._events, []
        return block.with_events((*block.events, *events)) if events else block

    def _make_detector(self, rate: int, settings: BeatSettings) -> QrsDetector | ThresholdDetector:
        if settings.method == "qrs":
            return QrsDetector(rate, self._step, self._receive)
        registers = settings.registers(self._microvolts_per_count)
        return ThresholdDetector(
            rate,
            self._step,
            self._receive,
            registers[Register.MCU_BEAT_THRESHOLD],
            registers[Register.MCU_BEAT_NEGATIVE],
            registers[Register.MCU_BEAT_REFRACTORY],
        )

    def _receive(self, kind: int, index: int, value: int, detail: int) -> None:
        if event := event_from_message(Message(kind, index, value, detail), self._last_index):
            self._events.append(event)
