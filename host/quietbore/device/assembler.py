"""From frames, some of which may be missing or repeated, to an unbroken stream of blocks."""

from collections.abc import Sequence

import numpy as np

from quietbore.protocol import Flag, Register
from quietbore.protocol.decoder import Decoded, Note
from quietbore.protocol.frames import INDEX_BITS, NOTE, EventCode, FrameKind
from quietbore.protocol.messages import Message, MessageKind, widen_index
from quietbore.protocol.registers import BY_ADDRESS
from quietbore.stages.beats import event_from_message
from quietbore.stages.block import Block, Event, Kind

_EVENT_KINDS: dict[int, Kind] = {
    EventCode.TRIGGER: Kind.TRIGGER,
    EventCode.VOLTAGE_TRIGGER: Kind.TRIGGER,
    EventCode.STIMULUS: Kind.STIMULUS,
    EventCode.RESPONSE: Kind.RESPONSE,
}

_OXIMETER_KINDS = (MessageKind.PLETH, MessageKind.SPO2, MessageKind.PULSE_RATE)


class Assembler:
    """Keeps time true: a lost sample is filled with the one before it and flagged MISSING.

    So is a sample that the ADCs did not deliver soundly, though it keeps its values.
    """

    def __init__(self, channels: int, microvolts_per_count: float) -> None:
        self.next_index = 0
        self.missing = 0
        self.status: dict[Register, int] = {}  # the latest of each that the rack has sent
        self.oximeter: list[Message] = []  # what came with the latest block, with whole indices
        self._scale = np.float64(microvolts_per_count)
        self._channels = channels
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._fault_edges: list[int] = []  # where the ADCs went wrong and right again, in turn

    def assemble(self, received: Sequence[Decoded]) -> Block:
        self.oximeter = []
        empty = np.zeros((0, self._channels))
        blocks = [self._block(decoded) for decoded in received]
        return Block.join(blocks or [Block(self.next_index, empty, np.zeros(0, "u1"), (), empty)])

    def _block(self, decoded: Decoded) -> Block:
        start = self.next_index
        events = tuple(filter(None, map(self._read_note, decoded.notes)))
        # As signed 32-bit differences, these stay right when the index wraps.
        offsets = (decoded.indices - np.uint32(start % 2**INDEX_BITS)).astype(np.int32)
        fresh = offsets > np.maximum.accumulate(np.r_[-1, offsets])[:-1]
        offsets, flags = offsets[fresh], decoded.flags[fresh]
        raw, corrected = decoded.raw[fresh], decoded.corrected[fresh]

        if len(offsets) and (length := int(offsets[-1]) + 1) > len(offsets):
            self.missing += length - len(offsets)
            newest = np.searchsorted(offsets, np.arange(length), side="right")
            last_raw, last_corrected = self._last or (raw[0], corrected[0])
            raw = np.vstack([last_raw, raw])[newest]
            corrected = np.vstack([last_corrected, corrected])[newest]
            arrived, flags = flags, np.full(length, Flag.MISSING, np.uint8)
            flags[offsets] = arrived
        if len(raw):
            self._last = raw[-1], corrected[-1]
        self.next_index += len(raw)
        if self._fault_edges:
            indices = np.arange(start, self.next_index)
            faulty = np.searchsorted(self._fault_edges, indices, side="right") % 2
            flags = flags | (faulty * Flag.MISSING).astype(np.uint8)
        return Block(start, corrected * self._scale, flags, events, raw * self._scale)

    def _read_note(self, note: Note) -> Event | None:
        index = widen_index(note.sample, self.next_index, INDEX_BITS)
        if note.kind == FrameKind.MCU:
            message = Message.from_body(note.payload)
            if message.kind == MessageKind.STATUS and message.sample in BY_ADDRESS:
                self.status[BY_ADDRESS[message.sample]] = message.value
            if message.kind in _OXIMETER_KINDS:
                self.oximeter.append(message._replace(sample=widen_index(message.sample, index)))
            return event_from_message(message, index)
        code, _, _, value = NOTE.unpack(note.payload)
        if note.kind == FrameKind.STATUS and code in BY_ADDRESS:
            self.status[BY_ADDRESS[code]] = BY_ADDRESS[code].from_word(value)
        if (note.kind, code) == (FrameKind.EVENT, EventCode.ADC_FAULT):
            self._fault_edges += [index] * (value != len(self._fault_edges) % 2)
        if note.kind == FrameKind.EVENT and code in _EVENT_KINDS:
            return Event(_EVENT_KINDS[code], index, index, value - (value >> 31 << 32))
        return None
