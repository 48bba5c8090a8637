"""Where samples get their index."""

from typing import Any

from amaranth import Module, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.frames import INDEX_BITS, EventCode, FrameKind
from quietbore_gateware.layouts import Count, Settings, Triggered
from quietbore_gateware.lib.streams import taken
from quietbore_gateware.link.layouts import Note

# What happened at the inputs during one sample. A code of 0 is no event. With `fault`, the
# readings are not to be trusted.
Marks = data.StructLayout(
    {"trigger": 1, "phase": signed(20), "stimulus": 8, "response": 8, "fault": 1}
)
# One channel's reading. `marks` count only on a frame's first.
Reading = data.StructLayout({"raw": Count, "marks": Marks})


class Intake(wiring.Component):
    """Groups readings into frames of CHANNELS, and reports each frame's events before it.

    A frame enters only while running, `allowed`, and with the one before gone (`clear`).
    """

    settings: In(Settings)
    begin: In(1)
    allowed: In(1)
    clear: In(1)
    accepted: In(1)
    i: In(stream.Signature(Reading))
    o: Out(stream.Signature(Triggered))
    notes: Out(stream.Signature(Note))
    index: Out(INDEX_BITS)
    idle: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        marks, sample, note = Signal(Marks), self.o.payload, self.notes.payload
        stepped, channel = Signal(), Signal.like(sample.channel)
        faulty, fault_changed = Signal(), Signal()
        events = [
            (EventCode.TRIGGER, marks.trigger, marks.phase),
            (EventCode.VOLTAGE_TRIGGER, stepped, 0),
            (EventCode.STIMULUS, marks.stimulus, marks.stimulus),
            (EventCode.RESPONSE, marks.response, marks.response),
            (EventCode.ADC_FAULT, fault_changed, marks.fault),
        ]
        trigger = Signal()
        m.d.comb += [
            note.kind.eq(FrameKind.EVENT),
            note.index.eq(self.index),
            sample.raw.eq(self.i.payload.raw),
            sample.channel.eq(channel),
            sample.last.eq(channel + 1 == self.settings.channels),
            sample.trigger.eq(trigger),
        ]

        with m.FSM():
            with m.State("idle"):
                m.d.comb += self.idle.eq(1)
                m.d.sync += [
                    marks.eq(self.i.payload.marks),
                    trigger.eq(self.i.payload.marks.trigger),
                    stepped.eq(self.settings.voltage_trigger & self.accepted),
                    fault_changed.eq(self.i.payload.marks.fault != faulty),
                    channel.eq(0),
                ]
                with m.If(self.i.valid & self.settings.run & self.allowed & self.clear):
                    m.next = "events"

            with m.State("events"):
                for number, (code, pending, value) in enumerate(events):
                    with (m.Elif if number else m.If)(pending.any()):
                        m.d.comb += [
                            self.notes.valid.eq(1),
                            note.body.code.eq(code),
                            note.body.value.eq(value),
                        ]
                        with m.If(self.notes.ready):
                            m.d.sync += pending.eq(0)
                with m.Else():
                    m.next = "samples"

            with m.State("samples"):
                m.d.comb += [self.o.valid.eq(self.i.valid), self.i.ready.eq(self.o.ready)]
                with m.If(taken(self.i)):
                    m.d.sync += channel.eq(channel + 1)
                    with m.If(sample.last):
                        m.d.sync += [self.index.eq(self.index + 1), faulty.eq(marks.fault)]
                        m.next = "idle"

        with m.If(self.begin):
            m.d.sync += [self.index.eq(0), faulty.eq(0)]
        return m
