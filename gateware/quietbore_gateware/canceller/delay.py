"""Holding samples back, so that a volume can start before its trigger."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from quietbore.protocol.registers import MAX_DURATION
from quietbore_gateware.layouts import Settings, Triggered
from quietbore_gateware.lib.streams import taken
from quietbore_gateware.memory.port import MemoryPort, RowReader


class DelayLine(wiring.Component):
    """A FIFO of frames in external memory, as long as a negative start offset.

    A trigger overtakes the queue and marks the frame that leaves as its own arrives. When the
    offset changes or acquisition stops, the queue grows or drains, and no frame is lost.
    With no delay, samples pass with no latency and the memory is not touched.

    Parameters
    ----------
    channels : int
        The most channels in a frame.
    base : int
        The ring buffer's first address, a multiple of `words`.
    words : int
        Its size, a power of two.

    Members
    -------
    settings : In(Settings)
        Reads RUN, CHANNELS and START_OFFSET.
    i : In(stream of Triggered)
        Frames. It waits for `o`, or for the memory when there is a delay.
    o : Out(stream of Triggered)
        The delayed frames, with the undelayed trigger.
    reads, writes : Out(MemoryPort)
        The two ends of the ring buffer.
    idle : Out(1)
        No frame is moving or due to leave.
    """

    def __init__(self, *, channels: int, base: int, words: int) -> None:
        self._channels, self._base, self._words = channels, base, words
        super().__init__(
            {
                "settings": In(Settings),
                "i": In(stream.Signature(Triggered)),
                "o": Out(stream.Signature(Triggered)),
                "reads": Out(MemoryPort),
                "writes": Out(MemoryPort),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.reader = reader = RowReader(self._channels)
        wiring.connect(m, reader.memory, wiring.flipped(self.reads))
        settings, write = self.settings, self.writes.request

        delay = Signal(range(MAX_DURATION + 1))
        m.d.sync += delay.eq(
            Mux(settings.run & settings.start_offset[-1], -settings.start_offset, 0)
        )

        head, tail = Signal(exact_log2(self._words)), Signal(exact_log2(self._words))
        frames, words = Signal(range(self._words + 1)), Signal(range(self._words + 1))
        must_release, trigger = Signal(), Signal()
        m.d.sync += must_release.eq((frames > delay) | (words + settings.channels > self._words))

        # A row may straddle the end of the ring, so only the low address bits count up.
        assert self._base % self._words == 0
        m.d.comb += [
            write.payload.write.eq(1),
            write.payload.address.eq(self._base | head),
            write.payload.data.eq(self.i.payload.raw),
            reader.address.eq(tail),
            reader.count.eq(settings.channels),
        ]
        ring_address = reader.memory.request.payload.address[: len(tail)]
        m.d.comb += self.reads.request.payload.address.eq(self._base | ring_address)

        channel = Signal.like(self.o.payload.channel)
        with m.FSM():
            with m.State("idle"):
                m.d.comb += self.idle.eq(~must_release)
                with m.If(must_release):
                    m.d.comb += reader.start.eq(1)
                    m.d.sync += [
                        tail.eq(tail + settings.channels),
                        frames.eq(frames - 1),
                        words.eq(words - settings.channels),
                        channel.eq(0),
                    ]
                    m.next = "release"
                with m.Elif(self.i.valid & (delay == 0)):
                    m.next = "bypass"
                with m.Elif(self.i.valid):
                    m.d.sync += [frames.eq(frames + 1), words.eq(words + settings.channels)]
                    m.next = "store"

            with m.State("bypass"):
                m.d.comb += [
                    self.o.payload.eq(self.i.payload),
                    self.o.valid.eq(self.i.valid),
                    self.i.ready.eq(self.o.ready),
                ]
                with m.If(taken(self.i) & self.i.payload.last):
                    m.next = "idle"

            with m.State("store"):
                m.d.comb += [write.valid.eq(self.i.valid), self.i.ready.eq(write.ready)]
                with m.If(taken(self.i)):
                    m.d.sync += head.eq(head + 1)
                    with m.If(self.i.payload.last):
                        m.next = "stored"
                        m.d.sync += trigger.eq(self.i.payload.trigger)

            with m.State("stored"):
                # While the queue is still filling, the trigger's volume began before sample 0.
                m.d.sync += trigger.eq(trigger & must_release)
                m.next = "idle"

            with m.State("release"):
                m.d.comb += [
                    self.o.payload.raw.eq(reader.o.payload),
                    self.o.payload.channel.eq(channel),
                    self.o.payload.last.eq(channel + 1 == settings.channels),
                    self.o.payload.trigger.eq(trigger),
                    self.o.valid.eq(reader.o.valid),
                    reader.o.ready.eq(self.o.ready),
                ]
                with m.If(taken(self.o)):
                    m.d.sync += channel.eq(channel + 1)
                    with m.If(self.o.payload.last):
                        m.d.sync += trigger.eq(0)
                        m.next = "idle"
        return m
