"""The core's behaviour in Python, for machines that cannot compile it."""

import numpy as np

from quietbore.heartbeat.ecg import EcgTap
from quietbore.protocol import VERSION, Register, frames
from quietbore.protocol.arithmetic import DELAY_WORDS, TEMPLATE_WORDS
from quietbore.protocol.decoder import ControlFrame, FrameDecoder
from quietbore.protocol.frames import (
    CONTROL_BODY,
    EventCode,
    FrameKind,
    Result,
    encode_control,
    encode_frame,
)
from quietbore.protocol.messages import Message, MessageDecoder, MessageKind
from quietbore.protocol.registers import BY_ADDRESS, FPGA_STATUS, MCU_BASE, STATUS_INTERVAL, Access
from quietbore.rack.model.canceller import Cancelled, CancellerModel
from quietbore_sim.rack.core import NO_READINGS, FpgaCore, Readings, Sent


class ModelledCore(FpgaCore):
    """Sends the same frames as the gateware, though control frames may come at other times."""

    def __init__(self, description: str = "the bit-exact model") -> None:
        self.description = description
        self._registers = {each: each.default for each in Register if not each.on_mcu}
        self._registers[Register.CHANNEL_LIMIT] = frames.MAX_CHANNELS
        self._registers[Register.TEMPLATE_WORDS] = TEMPLATE_WORDS
        self._registers[Register.DELAY_WORDS] = DELAY_WORDS
        self._commands, self._messages = FrameDecoder(), MessageDecoder()
        self._to_host, self._to_mcu = bytearray(), bytearray()
        self._room: int | None = None
        self._status_turn = 0
        self._begin()
        # The first call compiles the model, which a waiting host would take for a dead rack.
        self._model.feed(NO_READINGS.counts, NO_READINGS.marks["trigger"])

    def setting(self, register: Register) -> int:
        return self._registers[register]

    def report(self, register: Register, value: int) -> None:
        self._registers[register] = value

    def run(
        self,
        readings: Readings = NO_READINGS,
        *,
        from_host: bytes = b"",
        from_mcu: bytes = b"",
        room: int | None = None,
    ) -> Sent:
        self._to_host, self._to_mcu, self._room = bytearray(), bytearray(), room
        if from_host:
            damaged = self._commands.damaged_bytes
            for command in self._commands.feed(from_host).controls:
                self._obey(command)
            self._registers[Register.HOST_ERRORS] += self._commands.damaged_bytes > damaged
            if self._commands.other_version not in (None, VERSION):
                self._commands.other_version = None
                self._send(encode_control(FrameKind.ACK, self._taken, 0, 0, result=Result.VERSION))
        for message in self._messages.feed(from_mcu):
            self._send(encode_frame(FrameKind.MCU, self._sent, message.body()))
        self._registers[Register.MCU_ERRORS] = self._messages.errors
        if len(readings.counts):
            self._acquire(readings)
        return Sent(bytes(self._to_host), bytes(self._to_mcu))

    def close(self) -> None:
        """There is nothing to release."""

    def _begin(self) -> None:
        self._model = CancellerModel(self._registers)
        self._tap = EcgTap(self._registers[Register.ECG_STEP])
        self._taken = self._sent = 0
        self._faulty = False

    def _obey(self, command: ControlFrame) -> None:
        address, tag, _, word = CONTROL_BODY.unpack(command.payload)
        writing, register = command.kind == FrameKind.WRITE, BY_ADDRESS.get(address)
        signed = word - (word >> 31 << 32)
        result = Result.OK
        if not writing and command.kind != FrameKind.READ:
            result = Result.UNKNOWN
        elif address >= MCU_BASE and -(2**23) <= signed < 2**23:
            kind = MessageKind.WRITE if writing else MessageKind.READ
            self._to_mcu += Message(kind, address, signed, tag).encode()
            return
        elif address >= MCU_BASE:
            result = Result.OUT_OF_RANGE
        elif register is None:
            result = Result.UNKNOWN
        elif writing:
            result = self._write(register, register.from_word(word))
        content = self._registers.get(register, 0) if register else 0
        self._send(
            encode_control(FrameKind.ACK, self._taken, address, content, tag=tag, result=result)
        )

    def _write(self, register: Register, value: int) -> Result:
        running = self._registers[Register.RUN]
        if not register.writable:
            return Result.READ_ONLY
        if not register.low <= value <= register.high:
            return Result.OUT_OF_RANGE
        if register.access is Access.STOPPED and running:
            return Result.RUNNING
        self._registers[register] = value
        if (register, value) == (Register.RUN, 0):
            self._registers[Register.SYNTHETIC_VOLUME] = 0
        if running:
            self._model.write(register, value)
            nothing = np.zeros((0, self._registers[Register.CHANNELS]), np.int32)
            stopping = not self._registers[Register.RUN]
            self._emit(self._model.feed(nothing, np.zeros(0, bool), final=stopping))
        elif self._registers[Register.RUN]:
            self._begin()
            self._to_mcu += Message(MessageKind.START, 0).encode()
        return Result.OK

    def _acquire(self, readings: Readings) -> None:
        marks = readings.marks
        cancelled = self._model.feed(readings.counts, marks["trigger"])
        stepped = self._model.accepted & bool(self._registers[Register.VOLTAGE_TRIGGER])
        events = [
            (int(at), code, int(values[at]))
            for code, present, values in (
                (EventCode.TRIGGER, marks["trigger"], marks["phase"]),
                (EventCode.VOLTAGE_TRIGGER, stepped, np.zeros(len(marks))),
                (EventCode.STIMULUS, marks["stimulus"], marks["stimulus"]),
                (EventCode.RESPONSE, marks["response"], marks["response"]),
                (
                    EventCode.ADC_FAULT,
                    np.diff(marks["fault"], prepend=self._faulty),
                    marks["fault"],
                ),
            )
            for at in np.flatnonzero(present)
        ]
        for at, code, value in sorted(events):
            self._send(encode_control(FrameKind.EVENT, self._taken + at, code, value))
        self._taken += len(marks)
        self._faulty = marks["fault"][-1]
        self._emit(cancelled)

    def _emit(self, cancelled: Cancelled) -> None:
        self._registers[Register.AVERAGE_COUNT] = self._model.average_count
        self._registers[Register.PERIOD] = self._model.period
        raw, corrected, flags = cancelled
        octets = np.stack([raw, corrected], axis=2).astype("<i4")[..., None].view(np.uint8)
        packed = octets[..., :3].reshape(len(raw), raw.shape[1] * frames.BYTES_PER_CHANNEL)
        for payload in np.column_stack([packed, flags]):
            frame = encode_frame(FrameKind.SAMPLES, self._sent, payload.tobytes())
            self._send(frame, frames.RESERVE)
            self._sent += 1
            if self._sent % STATUS_INTERVAL == 0:
                self._report_status()
        if (column := self._registers[Register.ECG_CHANNEL]) < raw.shape[1]:
            fields = (field.tolist() for field in self._tap.feed(corrected[:, column], flags))
            for index, value, detail in zip(*fields, strict=True):
                self._to_mcu += Message(MessageKind.ECG, index, value, detail).encode()

    def _report_status(self) -> None:
        register = FPGA_STATUS[self._status_turn % len(FPGA_STATUS)]
        self._status_turn += 1
        control = encode_control(
            FrameKind.STATUS, self._taken, register.address, self.setting(register)
        )
        if self._fits(control, frames.RESERVE):
            self._to_host += control

    def _send(self, frame: bytes, reserve: int = 0) -> None:
        if self._fits(frame, reserve):
            self._to_host += frame
        else:
            self._registers[Register.DROPPED_FRAMES] += 1

    def _fits(self, frame: bytes, reserve: int) -> bool:
        return self._room is None or len(self._to_host) + len(frame) + reserve <= self._room
