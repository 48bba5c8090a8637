"""The FPGA's end of the link to the microcontroller."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from quietbore.protocol import frames, messages
from quietbore.protocol.registers import MAX_ECG_STEP, ecg_shift
from quietbore_gateware.layouts import AdcSample, Corrected, Settings
from quietbore_gateware.lib.streams import Queue
from quietbore_gateware.link.bytes import MCU_CRC, Deframer, Serializer
from quietbore_gateware.link.layouts import ControlFrame, Message
from quietbore_gateware.link.merge import Merge


class EcgTap(wiring.Component):
    """Sums the corrected ECG over ECG_STEP samples into messages.

    It only listens. If the last message is still waiting, the new one is lost, and the
    microcontroller sees a gap in the index.

    Members
    -------
    settings : In(Settings)
        Reads ECG_CHANNEL and ECG_STEP.
    samples : In(stream of Corrected)
        The canceller's output.
    flags : In(stream of 8 bits)
        Each frame's flags, after its samples.
    index : In(INDEX_BITS)
        That frame's sample index.
    o : Out(stream of Message)
        The sum scaled to 24 bits, with the OR of its frames' flags, a cycle after the last of them.
    """

    settings: In(Settings)
    samples: In(stream.Signature(Corrected, always_ready=True))
    flags: In(stream.Signature(8, always_ready=True))
    index: In(messages.INDEX_BITS)
    o: Out(stream.Signature(Message))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        settings, max_shift = self.settings, ecg_shift(MAX_ECG_STEP)
        total, summed, flags = Signal(signed(AdcSample.width + max_shift)), Signal(8), Signal(8)
        shift = Signal(range(max_shift + 1))
        m.d.sync += shift.eq(sum(settings.ecg_step > 1 << bit for bit in range(max_shift)))

        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.If(self.samples.valid & (self.samples.payload.channel == settings.ecg_channel)):
            m.d.sync += [total.eq(total + self.samples.payload.corrected), summed.eq(summed + 1)]
        with m.Elif(self.flags.valid):
            complete = summed == settings.ecg_step
            m.d.sync += flags.eq(Mux(complete, 0, flags | self.flags.payload))
            with m.If(complete):
                m.d.sync += [total.eq(0), summed.eq(0)]
            with m.If(complete & ~self.o.valid):
                m.d.sync += [
                    self.o.valid.eq(1),
                    self.o.payload.kind.eq(messages.MessageKind.ECG),
                    self.o.payload.index.eq(self.index),
                    self.o.payload.value.eq(total >> shift),
                    self.o.payload.detail.eq(flags | self.flags.payload),
                ]
        return m


class McuLink(wiring.Component):
    """Sends messages as bytes, and wraps each good message received in a control frame.

    Members
    -------
    commands : In(stream of Message)
        Register commands, which go before `ecg`.
    ecg : In(stream of Message)
        The decimated ECG.
    tx : Out(stream of 8 bits)
        Bytes for the UART.
    rx : In(stream of 8 bits)
        Bytes from the UART. Up to 16 wait here while `control` stalls.
    index : In(INDEX_BITS)
        The current sample index, which stamps each message received.
    control : Out(stream of ControlFrame)
        An MCU frame for each good message.
    error : Out(1)
        Pulses for a message with a wrong CRC.
    """

    commands: In(stream.Signature(Message))
    ecg: In(stream.Signature(Message))
    tx: Out(stream.Signature(8))
    rx: In(stream.Signature(8))
    index: In(frames.INDEX_BITS)
    control: Out(stream.Signature(ControlFrame))
    error: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.outgoing = outgoing = Merge(Message, 2)
        m.submodules.serializer = serializer = Serializer(
            max_bytes=len(messages.SYNC) + messages.BODY_LENGTH, algorithm=MCU_CRC
        )
        connect(m, flipped(self.commands), outgoing.i[0])
        connect(m, flipped(self.ecg), outgoing.i[1])
        connect(m, serializer.o, flipped(self.tx))
        m.d.comb += [
            serializer.i.payload.data.eq(Cat(Const(messages.SYNC[0], 8), outgoing.o.payload)),
            serializer.i.payload.length.eq(len(messages.SYNC) + messages.BODY_LENGTH),
            serializer.i.payload.last.eq(1),
            serializer.i.valid.eq(outgoing.o.valid),
            outgoing.o.ready.eq(serializer.i.ready),
        ]

        # A UART cannot wait while the framer finishes a frame of samples.
        m.submodules.received = received = Queue(8, 16)
        m.submodules.deframer = deframer = Deframer(
            sync=messages.SYNC, body=Message, algorithm=MCU_CRC
        )
        connect(m, flipped(self.rx), received.i)
        connect(m, received.o, deframer.i)
        m.d.comb += self.error.eq(deframer.error)
        with m.If(self.control.valid):
            m.d.sync += self.control.valid.eq(~self.control.ready)
        with m.Else():
            m.d.comb += deframer.o.ready.eq(1)
            m.d.sync += [
                self.control.valid.eq(deframer.o.valid),
                self.control.payload.kind.eq(frames.FrameKind.MCU),
                self.control.payload.index.eq(self.index),
                self.control.payload.body.eq(deframer.o.payload),
            ]
        return m
