"""From frames, some of which may be missing or repeated, to an unbroken stream of blocks."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.flags import FLAG_DTYPE, SampleFlag
from quietbore.heartbeat.ecg import event_from_message
from quietbore.protocol import Flag, Register
from quietbore.protocol.decoder import ControlFrame, Decoded
from quietbore.protocol.frames import CONTROL_BODY, INDEX_BITS, EventCode, FrameKind
from quietbore.protocol.messages import Message, MessageKind, widen_index
from quietbore.protocol.registers import BY_ADDRESS

_EVENT_KINDS: dict[int, Kind] = {
    EventCode.TRIGGER: Kind.TRIGGER,
    EventCode.VOLTAGE_TRIGGER: Kind.TRIGGER,
    EventCode.STIMULUS: Kind.STIMULUS,
    EventCode.RESPONSE: Kind.RESPONSE,
}

_OXIMETER_KINDS = (MessageKind.PLETH, MessageKind.SPO2, MessageKind.PULSE_RATE)
_REMEMBERED_CONTROLS = 1024


class Assembler:
    """Keeps time true: a lost sample is filled with the one before it and flagged MISSING.

    So is a sample that the ADCs delivered with a fault, though it keeps its values. A gap of
    more than `max_fill` samples is not filled: the next block starts after it. With no
    `microvolts_per_count`, the blocks hold ADC counts, as float32, which is exact.
    """

    def __init__(self, channels: int, microvolts_per_count: float | None) -> None:
        self.next_index = 0
        self.missing = 0
        self.max_fill = math.inf
        self.mcu_status_index = 0  # the sample at which the microcontroller last sent its status
        self.status: dict[Register, int] = {}  # the latest of each that the rack has sent
        self.oximeter: list[Message] = []  # what came with the latest block, with whole indices
        self.scale = microvolts_per_count
        self._channels = channels
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._fault_edges: list[int] = []  # where the ADCs went wrong and right again, in turn
        self._waiting: deque[Decoded] = deque()
        self._seen: dict[ControlFrame, None] = {}  # the latest, in order

    def assemble(self, received: Sequence[Decoded]) -> Block:
        self.oximeter = []
        self._waiting += received
        blocks: list[Block] = []
        while self._waiting:
            decoded = self._waiting.popleft()
            # As signed 32-bit differences, these stay right when the index wraps.
            offsets = (decoded.indices - np.uint32(self.next_index % 2**INDEX_BITS)).view(np.int32)
            if (offsets == np.arange(len(offsets))).all():
                blocks.append(self._block(decoded))
                continue
            steps = offsets - np.maximum.accumulate(np.r_[-1, offsets])[:-1]
            leap = int(np.append(steps - 1 > self.max_fill, True).argmax())
            if leap == 0 and not any(map(len, blocks)):
                self.missing += int(offsets[0])
                self.next_index += int(offsets[0])
                self._waiting.appendleft(decoded)
                continue
            fresh = np.flatnonzero(steps[:leap] > 0)
            blocks.append(self._block(self._filled(_rows(decoded, fresh), offsets[fresh])))
            if leap < len(offsets):
                self._waiting.appendleft(_rows(decoded, slice(leap, None))._replace(controls=[]))
                break
        if not blocks:
            empty = np.zeros((0, self._channels), float if self.scale else np.float32)
            return Block(self.next_index, empty, np.zeros(0, FLAG_DTYPE), (), empty)
        return Block.join(blocks)

    def _filled(self, decoded: Decoded, offsets: NDArray[np.int32]) -> Decoded:
        if not len(offsets):
            return decoded
        _, raw, corrected, arrived, controls = decoded
        length = int(offsets[-1]) + 1
        self.missing += length - len(offsets)
        newest = np.searchsorted(offsets, np.arange(length), side="right")
        last_raw, last_corrected = self._last or (raw[0], corrected[0])
        flags = np.full(length, Flag.MISSING, np.uint8)
        flags[offsets] = arrived
        raw, corrected = np.vstack([last_raw, raw]), np.vstack([last_corrected, corrected])
        return Decoded(decoded.indices, raw[newest], corrected[newest], flags, controls)

    def _block(self, decoded: Decoded) -> Block:
        start, (_, raw, corrected, wire_flags, controls) = self.next_index, decoded
        events = tuple(filter(None, map(self._read_control, filter(self._is_new, controls))))
        flags = wire_flags.astype(FLAG_DTYPE)
        if len(raw):
            self._last = raw[-1], corrected[-1]
        self.next_index += len(raw)
        if self._fault_edges:
            indices = np.arange(start, self.next_index)
            faulty = np.searchsorted(self._fault_edges, indices, side="right") % 2
            flags = flags | (faulty * SampleFlag.MISSING).astype(FLAG_DTYPE)
        block = Block(start, corrected.astype(np.float32), flags, events, raw.astype(np.float32))
        return block.scaled(self.scale) if self.scale else block

    def _is_new(self, control: ControlFrame) -> bool:
        """Bytes that come twice must not make a second marker."""
        if control in self._seen:
            return False
        self._seen[control] = None
        if len(self._seen) > _REMEMBERED_CONTROLS:
            del self._seen[next(iter(self._seen))]
        return True

    def _read_control(self, control: ControlFrame) -> Event | None:
        index = widen_index(control.sample, self.next_index, INDEX_BITS)
        if control.kind == FrameKind.MCU:
            message = Message.from_body(control.payload)
            if message.kind == MessageKind.STATUS and message.sample in BY_ADDRESS:
                self.status[BY_ADDRESS[message.sample]] = message.value
                self.mcu_status_index = index
            if message.kind in _OXIMETER_KINDS:
                self.oximeter.append(message._replace(sample=widen_index(message.sample, index)))
            return event_from_message(message, index)
        code, _, _, value = CONTROL_BODY.unpack(control.payload)
        if control.kind == FrameKind.STATUS and code in BY_ADDRESS:
            self.status[BY_ADDRESS[code]] = BY_ADDRESS[code].from_word(value)
        if (control.kind, code) == (FrameKind.EVENT, EventCode.ADC_FAULT):
            self._fault_edges += [index] * (bool(value) != len(self._fault_edges) % 2)
        if control.kind == FrameKind.EVENT and code in _EVENT_KINDS:
            return Event(_EVENT_KINDS[code], index, index, value - (value >> 31 << 32))
        return None


def _rows(decoded: Decoded, rows: slice | NDArray[np.intp]) -> Decoded:
    indices, raw, corrected, flags, controls = decoded
    return Decoded(indices[rows], raw[rows], corrected[rows], flags[rows], controls)
