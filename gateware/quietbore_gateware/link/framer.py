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
from quietbore_gateware.link.layouts import Header, Note

ROOM_BITS = 20


class Framer(wiring.Component):
    """Turns samples and notes into frames, at a byte a cycle. Notes go first.

    `room` is the free space in the buffer behind `o`. A frame that would not fit is taken in
    and dropped whole, so that a slow host never holds up the canceller; `dropped` pulses unless
    it was only a STATUS. `index` must hold until a frame's flags are taken.
    """

    samples: In(stream.Signature(Corrected))
    flags: In(stream.Signature(8))
    index: In(frames.INDEX_BITS)
    channels: In(range(frames.MAX_CHANNELS + 1))
    notes: In(stream.Signature(Note))
    room: In(ROOM_BITS)
    o: Out(stream.Signature(8))
    dropped: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.serializer = serializer = Serializer(
            longest=frames.HEADER.size, algorithm=HOST_CRC
        )
        wiring.connect(m, serializer.o, wiring.flipped(self.o))
        chunk, note = serializer.i, self.notes.payload

        # Also leave room for the end of the last frame, which may still be on its way out.
        needed = frames.frame_length(frames.NOTE.size) + frames.HEADER.size + frames.CRC.size
        length, spare, fits = Signal(16), Signal(), Signal()
        m.d.sync += [
            length.eq(self.channels * 4 + self.channels * 2 + 1),
            spare.eq(self.room >= length + (needed + frames.RESERVE)),
            fits.eq(self.room >= needed),
        ]

        header, keep, is_note = Signal(Header), Signal(), Signal()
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
                status = self.notes.valid & (note.kind == FrameKind.STATUS)
                m.d.sync += [
                    is_note.eq(self.notes.valid),
                    keep.eq(Mux(self.notes.valid & ~status, fits, spare)),
                    header.version.eq(frames.VERSION),
                    header.kind.eq(Mux(self.notes.valid, note.kind, FrameKind.SAMPLES)),
                    header.length.eq(Mux(self.notes.valid, frames.NOTE.size, length)),
                    header.index.eq(Mux(self.notes.valid, note.index, self.index)),
                ]
                with m.If(self.notes.valid | self.samples.valid):
                    m.next = "header"

            with m.State("header"):
                send(Cat(Const(int.from_bytes(frames.SYNC, "little"), 16), header), 1)
                m.d.comb += self.dropped.eq(~keep & (header.kind != FrameKind.STATUS))
                with m.If(moving & is_note):
                    m.next = "note"
                with m.Elif(moving):
                    m.next = "samples"

            with m.State("note"):
                send(note.body.as_value(), 1, last=1)
                m.d.comb += self.notes.ready.eq(moving)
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
