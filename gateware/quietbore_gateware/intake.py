"""Where samples get their index."""

from typing import Any

from amaranth import Module, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.frames import INDEX_BITS, EventCode, FrameKind
from quietbore_gateware.layouts import AdcSample, Settings, Triggered
from quietbore_gateware.lib.streams import taken
from quietbore_gateware.link.layouts import ControlFrame

# What happened at the inputs during one sample. A code of 0 is no event. With `fault`, the
# readings are not to be trusted.
Marks = data.StructLayout(
    {"trigger": 1, "phase": signed(20), "stimulus": 8, "response": 8, "fault": 1}
)
# One channel's reading. `marks` count only on a frame's first.
Reading = data.StructLayout({"raw": AdcSample, "marks": Marks})


class Intake(wiring.Component):
    """Groups readings into frames of CHANNELS, and reports each frame's events before it.

    A frame enters only while RUN, `allowed` and `clear` are high. Its first reading is offered two
    cycles later, and a cycle more for each event.

    Members
    -------
    settings : In(Settings)
        Reads RUN, CHANNELS and VOLTAGE_TRIGGER.
    begin : In(1)
        Pulse for a new acquisition: resets `index`.
    allowed : In(1)
        Low keeps the next frame out, while a setting changes.
    clear : In(1)
        The previous frame has left the canceller.
    accepted : In(1)
        The canceller takes the next frame as a trigger.
    i : In(stream of Reading)
        Readings in channel order. It waits for `control`, and then for `o`.
    o : Out(stream of Triggered)
        The same readings, numbered by channel.
    control : Out(stream of ControlFrame)
        An EVENT for each trigger, code and change of the ADC fault.
    index : Out(INDEX_BITS)
        The sample index of the frame that is entering, or of the next.
    idle : Out(1)
        No frame is entering.
    """

    settings: In(Settings)
    begin: In(1)
    allowed: In(1)
    clear: In(1)
    accepted: In(1)
    i: In(stream.Signature(Reading))
    o: Out(stream.Signature(Triggered))
    control: Out(stream.Signature(ControlFrame))
    index: Out(INDEX_BITS)
    idle: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        marks, sample, event = Signal(Marks), self.o.payload, self.control.payload
        stepped, channel = Signal(), Signal.like(sample.channel)
        had_fault, fault_changed = Signal(), Signal()
        events = [
            (EventCode.TRIGGER, marks.trigger, marks.phase),
            (EventCode.VOLTAGE_TRIGGER, stepped, 0),
            (EventCode.STIMULUS, marks.stimulus, marks.stimulus),
            (EventCode.RESPONSE, marks.response, marks.response),
            (EventCode.ADC_FAULT, fault_changed, marks.fault),
        ]
        trigger = Signal()
        m.d.comb += [
            event.kind.eq(FrameKind.EVENT),
            event.index.eq(self.index),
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
                    fault_changed.eq(self.i.payload.marks.fault != had_fault),
                    channel.eq(0),
                ]
                with m.If(self.i.valid & self.settings.run & self.allowed & self.clear):
                    m.next = "events"

            with m.State("events"):
                for number, (code, pending, value) in enumerate(events):
                    with (m.Elif if number else m.If)(pending.any()):
                        m.d.comb += [
                            self.control.valid.eq(1),
                            event.body.code.eq(code),
                            event.body.value.eq(value),
                        ]
                        with m.If(self.control.ready):
                            m.d.sync += pending.eq(0)
                with m.Else():
                    m.next = "samples"

            with m.State("samples"):
                m.d.comb += [self.o.valid.eq(self.i.valid), self.i.ready.eq(self.o.ready)]
                with m.If(taken(self.i)):
                    m.d.sync += channel.eq(channel + 1)
                    with m.If(sample.last):
                        m.d.sync += [self.index.eq(self.index + 1), had_fault.eq(marks.fault)]
                        m.next = "idle"

        with m.If(self.begin):
            m.d.sync += [self.index.eq(0), had_fault.eq(0)]
        return m
