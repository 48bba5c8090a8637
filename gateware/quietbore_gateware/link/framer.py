"""Frames for the host."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol import frames
from quietbore.protocol.frames import FrameKind
from quietbore_gateware.layouts import Corrected
from quietbore_gateware.lib.streams import taken
from quietbore_gateware.link.bytes import HOST_CRC, Serializer
from quietbore_gateware.link.layouts import ControlFrame, Header

ROOM_BITS = 20


class Framer(wiring.Component):
    """Sends sample frames and control frames, at a byte a cycle. Control frames go first.

    A frame that would not fit in `room` is taken in and dropped whole, so that a slow host never
    holds up the canceller.

    Members
    -------
    samples : In(stream of Corrected)
        A frame's samples.
    flags : In(stream of 8 bits)
        Its flags, which end it.
    index : In(INDEX_BITS)
        Its sample index. Hold it until the flags are taken.
    channels : In(range(MAX_CHANNELS + 1))
        Samples in a frame.
    control : In(stream of ControlFrame)
        EVENT, ACK, STATUS and MCU frames.
    room : In(ROOM_BITS)
        Free bytes in the buffer behind `o`.
    o : Out(stream of 8 bits)
        The frames, each with its sync bytes, header and CRC.
    dropped : Out(1)
        Pulses for each dropped frame, unless it was only a STATUS.
    """

    samples: In(stream.Signature(Corrected))
    flags: In(stream.Signature(8))
    index: In(frames.INDEX_BITS)
    channels: In(range(frames.MAX_CHANNELS + 1))
    control: In(stream.Signature(ControlFrame))
    room: In(ROOM_BITS)
    o: Out(stream.Signature(8))
    dropped: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.serializer = serializer = Serializer(
            max_bytes=frames.HEADER.size, algorithm=HOST_CRC
        )
        wiring.connect(m, serializer.o, wiring.flipped(self.o))
        chunk, offered = serializer.i, self.control.payload

        # Also leave room for the end of the last frame, which may still be on its way out.
        needed = (
            frames.frame_length(frames.CONTROL_BODY.size) + frames.HEADER.size + frames.CRC.size
        )
        length, samples_fit, control_fits = Signal(16), Signal(), Signal()
        m.d.sync += [
            length.eq(self.channels * 4 + self.channels * 2 + 1),
            samples_fit.eq(self.room >= length + (needed + frames.RESERVE)),
            control_fits.eq(self.room >= needed),
        ]

        header, keep, is_control = Signal(Header), Signal(), Signal()
        moving = chunk.ready | ~keep

        def send(value: Any, valid: Any, *, last: int = 0) -> None:
            m.d.comb += [
                chunk.payload.data.eq(value),
                chunk.payload.length.eq(len(value) // 8),
                chunk.payload.last.eq(last),
                chunk.valid.eq(valid & keep),
            ]

        with m.FSM():
            with m.State("idle"):
                status = self.control.valid & (offered.kind == FrameKind.STATUS)
                m.d.sync += [
                    is_control.eq(self.control.valid),
                    keep.eq(Mux(self.control.valid & ~status, control_fits, samples_fit)),
                    header.version.eq(frames.VERSION),
                    header.kind.eq(Mux(self.control.valid, offered.kind, FrameKind.SAMPLES)),
                    header.length.eq(Mux(self.control.valid, frames.CONTROL_BODY.size, length)),
                    header.index.eq(Mux(self.control.valid, offered.index, self.index)),
                ]
                with m.If(self.control.valid | self.samples.valid):
                    m.next = "header"

            with m.State("header"):
                send(Cat(Const(int.from_bytes(frames.SYNC, "little"), 16), header), 1)
                m.d.comb += self.dropped.eq(~keep & (header.kind != FrameKind.STATUS))
                with m.If(moving & is_control):
                    m.next = "control"
                with m.Elif(moving):
                    m.next = "samples"

            with m.State("control"):
                send(offered.body.as_value(), 1, last=1)
                m.d.comb += self.control.ready.eq(moving)
                with m.If(moving):
                    m.next = "idle"

            with m.State("samples"):
                sample = self.samples.payload
                send(Cat(sample.raw, sample.corrected), self.samples.valid)
                m.d.comb += self.samples.ready.eq(moving)
                with m.If(taken(self.samples) & sample.last):
                    m.next = "flags"

            with m.State("flags"):
                send(self.flags.payload, self.flags.valid, last=1)
                m.d.comb += self.flags.ready.eq(moving)
                with m.If(taken(self.flags)):
                    m.next = "idle"
        return m
