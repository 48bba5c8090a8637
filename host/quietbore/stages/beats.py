"""Heartbeats, found on the host exactly as the rack finds them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from quietbore.errors import QuietboreError
from quietbore.protocol import FULL_SCALE, Flag, Register
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore.protocol.messages import INDEX_BITS, Message, MessageKind, widen_index
from quietbore.protocol.registers import ecg_shift, ecg_step
from quietbore.stages.block import Block, Event, Flags, Kind, Layout, Stage
from quietbore_firmware.qrs import QrsDetector
from quietbore_firmware.threshold import ThresholdDetector

_EVENT_KINDS: dict[int, Kind] = {
    MessageKind.BEAT: Kind.BEAT,
    MessageKind.BEAT_WITHDRAWN: Kind.BEAT_WITHDRAWN,
    MessageKind.PULSE_PEAK: Kind.PULSE_PEAK,
}

BEAT_KINDS = (Kind.BEAT, Kind.BEAT_WITHDRAWN)

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class BeatSettings:
    """The [beats] table. Only the threshold method uses the settings after `method`."""

    method: Literal["qrs", "threshold"] = "qrs"
    threshold_microvolts: float | None = None
    direction: Literal["positive", "negative"] = "positive"
    refractory_ms: int = 300

    def __post_init__(self) -> None:
        if self.method == "threshold" and self.threshold_microvolts is None:
            raise QuietboreError('beats.method = "threshold" needs beats.threshold_microvolts')
        if self.method != "threshold" and self.threshold_microvolts is not None:
            raise QuietboreError('beats.threshold_microvolts needs beats.method = "threshold"')
        allowed = Register.MCU_BEAT_REFRACTORY
        if not allowed.low <= self.refractory_ms <= allowed.high:
            raise QuietboreError(
                f"beats.refractory_ms must be from {allowed.low} to {allowed.high}, "
                f"not {self.refractory_ms}"
            )

    def registers(self, microvolts_per_count: float) -> dict[Register, int]:
        microvolts = self.threshold_microvolts or 0.0
        limit = Register.MCU_BEAT_THRESHOLD.high * microvolts_per_count
        if not abs(microvolts) <= limit:
            raise QuietboreError(
                f"beats.threshold_microvolts must be within the ADC's range of ±{limit:.0f}, "
                f"not {microvolts:g}"
            )
        return {
            Register.MCU_BEAT_METHOD: int(self.method == "threshold"),
            Register.MCU_BEAT_THRESHOLD: round(microvolts / microvolts_per_count),
            Register.MCU_BEAT_NEGATIVE: int(self.direction == "negative"),
            Register.MCU_BEAT_REFRACTORY: self.refractory_ms,
        }


def event_from_message(message: Message, near_index: int) -> Event | None:
    """The event that a message from the MCU reports, if any, given a recent sample index."""
    kind = _EVENT_KINDS.get(message.kind)
    if kind is None:
        return None
    index = widen_index(message.sample, near_index)
    return Event(kind, index, index + message.value, message.detail)


def standing_beats(events: Iterable[Event]) -> list[Event]:
    """The beats and pulse peaks that were not withdrawn, in order of time."""
    beats: dict[float, Event] = {}
    for event in events:
        if event.kind is Kind.BEAT_WITHDRAWN:
            beats.pop(event.index, None)
        elif event.kind in (Kind.BEAT, Kind.PULSE_PEAK):
            beats[event.index] = event
    return [beats[index] for index in sorted(beats) if index >= 0]


class EcgTap:
    """The FPGA's ECG tap: it sums each `step` samples, counted from sample 0."""

    def __init__(self, step: int) -> None:
        self._step = step
        self._start = 0
        self._counts: NDArray[np.integer] = np.zeros(0, np.int64)
        self._flags: Flags = np.zeros(0, np.uint8)

    def feed(self, counts: NDArray[np.integer], flags: Flags) -> tuple[Integers, Integers, Flags]:
        """The index (wrapped), value and detail of each ECG message that these samples end."""
        step = self._step
        counts = np.concatenate([self._counts, counts])
        flags = np.concatenate([self._flags, flags])
        used = len(counts) - len(counts) % step
        indices = np.arange(self._start + step - 1, self._start + used, step) % 2**INDEX_BITS
        values = counts[:used].reshape(-1, step).sum(axis=1) >> ecg_shift(step)
        details = np.bitwise_or.reduce(flags[:used].reshape(-1, step), axis=1)
        self._start += used
        self._counts, self._flags = counts[used:], flags[used:]
        return indices, values, details


class BeatFinder(Stage):
    """Adds the firmware's BEAT and BEAT_WITHDRAWN events, and leaves the samples as they are."""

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
        self._now = -1
        self._found: list[Event] = []

    def process(self, block: Block, *, final: bool = False) -> Block:
        if self._column is None:
            return block
        counts = np.rint(block.samples[:, self._column] / self._microvolts_per_count)
        flags = block.flags | np.where(np.isfinite(counts), 0, Flag.MISSING).astype(np.uint8)
        counts = np.nan_to_num(counts).clip(-FULL_SCALE - 1, FULL_SCALE).astype(np.int64)
        fields = (field.tolist() for field in self._tap.feed(counts, flags))
        for index, value, detail in zip(*fields, strict=True):
            self._now += self._step
            self._detector.feed(index, value, detail)
        found, self._found = self._found, []
        return replace(block, events=(*block.events, *found))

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
        if event := event_from_message(Message(kind, index, value, detail), self._now):
            self._found.append(event)
