"""The register interface, generated from `quietbore.protocol.registers`."""

from typing import Any

from amaranth import Array, Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol import Register, frames
from quietbore.protocol.frames import FrameKind, Result
from quietbore.protocol.messages import MessageKind
from quietbore.protocol.registers import FPGA_STATUS, MCU_BASE, Access
from quietbore_gateware.layouts import READINGS, SETTINGS, Readings, Settings
from quietbore_gateware.link.layouts import Command, ControlFrame, Message


class RegisterFile(wiring.Component):
    """Carries out the host's commands and answers each with an ACK, or passes it to the MCU.

    To write, it raises `pause` and waits for `idle`, so a setting changes between two samples and
    never within one. The ACK follows once the change has taken effect, and its index is the first
    sample that the change applies to.

    Members
    -------
    commands : In(stream of Command)
        READ and WRITE frames. Each is taken only once it is answered or passed on.
    control : Out(stream of ControlFrame)
        ACK and STATUS frames.
    to_mcu : Out(stream of Message)
        Commands for the microcontroller's registers, and START.
    settings : Out(Settings)
        The writable registers.
    readings : In(Readings)
        The read-only registers.
    index : In(INDEX_BITS)
        The next sample's index, which each reply carries.
    report : In(1)
        Pulse to send the next STATUS.
    pause : Out(1)
        Asks that no new frame enter.
    idle : In(1)
        No frame is in progress.
    changed : Out(1)
        Pulses for each write.
    relearn : Out(1)
        Pulses for a write that makes the template useless.
    begin : Out(1)
        Pulses when RUN rises.
    test_memory, sweep_memory : Out(1)
        Pulse for a write to MEMORY_TEST, and to MEMORY_SWEEP.
    """

    commands: In(stream.Signature(Command))
    control: Out(stream.Signature(ControlFrame))
    to_mcu: Out(stream.Signature(Message))
    settings: Out(Settings)
    readings: In(Readings)
    index: In(frames.INDEX_BITS)
    report: In(1)
    pause: Out(1)
    idle: In(1)
    changed: Out(1)
    relearn: Out(1)
    begin: Out(1)
    test_memory: Out(1)
    sweep_memory: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        header, body = self.commands.payload.header, self.commands.payload.body
        reply, message = self.control.payload, self.to_mcu.payload
        writing = header.kind == FrameKind.WRITE
        status_due, status_number = Signal(), Signal(range(len(FPGA_STATUS)))
        for pulse in self.changed, self.relearn, self.begin, self.test_memory, self.sweep_memory:
            m.d.sync += pulse.eq(0)

        with m.FSM():
            with m.State("idle"):
                m.d.sync += [reply.body.tag.eq(0), reply.body.result.eq(Result.OK)]
                with m.If(self.commands.valid):
                    m.d.sync += [
                        reply.kind.eq(FrameKind.ACK),
                        reply.body.code.eq(body.code),
                        reply.body.tag.eq(body.tag),
                    ]
                    m.next = "check"
                with m.Elif(status_due):
                    addresses = Array(Const(each.address, 8) for each in FPGA_STATUS)
                    m.d.sync += [
                        reply.kind.eq(FrameKind.STATUS),
                        reply.body.code.eq(addresses[status_number]),
                        status_number.eq(
                            Mux(status_number == len(FPGA_STATUS) - 1, 0, status_number + 1)
                        ),
                        status_due.eq(0),
                    ]
                    m.next = "read"

            with m.State("check"):
                self._check(m, writing)
                m.next = "route"

            with m.State("route"):
                with m.If(reply.body.result != Result.OK):
                    m.next = "read"
                with m.Elif(body.code >= MCU_BASE):
                    m.next = "forward"
                with m.Elif(writing):
                    m.next = "write"
                with m.Else():
                    m.next = "read"

            with m.State("forward"):
                m.d.comb += [
                    message.kind.eq(Mux(writing, MessageKind.WRITE, MessageKind.READ)),
                    message.index.eq(body.code),
                    message.value.eq(body.value),
                    message.detail.eq(body.tag),
                    self.to_mcu.valid.eq(1),
                    self.commands.ready.eq(self.to_mcu.ready),
                ]
                with m.If(self.to_mcu.ready):
                    m.next = "idle"

            with m.State("write"):
                m.d.comb += self.pause.eq(1)
                with m.If(self.idle):
                    self._write(m)
                    m.next = "written"

            with m.State("written"):
                m.d.comb += self.pause.eq(1)
                m.next = "settle"
                with m.If(self.begin):
                    m.next = "tell the mcu"

            with m.State("tell the mcu"):
                m.d.comb += [
                    self.pause.eq(1),
                    message.kind.eq(MessageKind.START),
                    self.to_mcu.valid.eq(1),
                ]
                with m.If(self.to_mcu.ready):
                    m.next = "settle"

            with m.State("settle"):
                m.d.comb += self.pause.eq(1)
                with m.If(self.idle):
                    m.next = "read"

            with m.State("read"):
                self._read(m)
                m.d.sync += reply.index.eq(self.index)
                m.next = "answer"

            with m.State("answer"):
                m.d.comb += self.control.valid.eq(1)
                with m.If(self.control.ready):
                    m.d.comb += self.commands.ready.eq(reply.kind == FrameKind.ACK)
                    m.next = "idle"

        with m.If(self.report):
            m.d.sync += status_due.eq(1)
        return m

    def _check(self, m: Module, writing: Any) -> None:
        header, body = self.commands.payload.header, self.commands.payload.body
        result, value = self.control.payload.body.result, body.value
        with m.If(header.version != frames.VERSION):
            m.d.sync += result.eq(Result.VERSION)
        with m.Elif(~writing & (header.kind != FrameKind.READ)):
            m.d.sync += result.eq(Result.UNKNOWN)
        with m.Elif(body.code >= MCU_BASE):
            sign = value[len(self.to_mcu.payload.value) - 1 :]
            with m.If(sign.any() & ~sign.all()):
                m.d.sync += result.eq(Result.OUT_OF_RANGE)
        with m.Else(), m.Switch(body.code):
            with m.Case(*(each.address for each in READINGS)), m.If(writing):
                m.d.sync += result.eq(Result.READ_ONLY)
            for register in SETTINGS:
                with m.Case(register.address), m.If(writing):
                    with m.If(~self._in_range(register)):
                        m.d.sync += result.eq(Result.OUT_OF_RANGE)
                    if register.access is Access.STOPPED:
                        with m.Elif(self.settings.run):
                            m.d.sync += result.eq(Result.RUNNING)
            with m.Default():
                m.d.sync += result.eq(Result.UNKNOWN)

    def _in_range(self, register: Register) -> Any:
        value = self.commands.payload.body.value
        if register.low < 0:
            return (value.as_signed() >= register.low) & (value.as_signed() <= register.high)
        # Only the bits that the register has need a comparator.
        width = register.high.bit_length()
        high = self.readings.channel_limit if register is Register.CHANNELS else register.high
        return ~value[width:].any() & (value[:width] >= register.low) & (value[:width] <= high)

    def _write(self, m: Module) -> None:
        body = self.commands.payload.body
        m.d.sync += self.changed.eq(1)
        with m.Switch(body.code):
            for register in SETTINGS:
                with m.Case(register.address):
                    m.d.sync += getattr(self.settings, register.name.lower()).eq(body.value)
                    m.d.sync += self.relearn.eq(register.access is Access.RELEARN)
                    m.d.sync += self.test_memory.eq(register is Register.MEMORY_TEST)
                    m.d.sync += self.sweep_memory.eq(register is Register.MEMORY_SWEEP)
                    if register is Register.RUN:
                        m.d.sync += self.begin.eq(body.value[0] & ~self.settings.run)
                        # So that no later recording can take the synthetic scan for EEG.
                        with m.If(~body.value[0]):
                            m.d.sync += self.settings.synthetic_volume.eq(0)

    def _read(self, m: Module) -> None:
        body = self.control.payload.body
        m.d.sync += body.value.eq(0)
        with m.Switch(body.code):
            for registers, ports in (SETTINGS, self.settings), (READINGS, self.readings):
                for register in registers:
                    with m.Case(register.address):
                        m.d.sync += body.value.eq(getattr(ports, register.name.lower()))
