"""Where in a volume each sample falls."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.arithmetic import TRIGGER_SLACK
from quietbore.protocol.registers import MAX_AVERAGES, MAX_DURATION
from quietbore_gateware.layouts import Settings
from quietbore_gateware.memory.port import ADDRESS_BITS

# What to do with one frame. It holds from `planned` until `finish`.
Plan = wiring.Signature(
    {
        "running": Out(1),  # the frame is part of a volume, so it updates the template
        "has_template": Out(1),  # its row of the template holds something to subtract
        "address": Out(ADDRESS_BITS + 1),  # of that row
        "count": Out(range(MAX_AVERAGES + 1)),  # sweeps in the average, this one included
        "first": Out(1),  # the frame is at the start of a volume
        "new_volume": Out(1),  # first, and not just because a late trigger realigned the volume
        "slipped": Out(1),  # a mistimed trigger has moved the start
        "coasting": Out(1),  # the volume began by the period, with no trigger
        "unconfirmed": Out(1),  # coasting, and too late now for the trigger to come
        "rejected": Out(1),  # the frame has a trigger that was ignored as off the period
    }
)


class Sequencer(wiring.Component):
    """Follows triggers, or measures their period and carries on between them.

    Parameters
    ----------
    words : int
        Words of template memory. A volume that needs more drops the template.

    Members
    -------
    settings : In(Settings)
        Reads CHANNELS, AVERAGES, DURATION, CONTINUOUS, SLICE_MODE and SLICES.
    step : In(1)
        Pulse for each frame.
    start : In(1)
        The frame is a trigger. Hold it until `planned`.
    moved : In(1)
        The head has moved: a volume that begins now starts the average again.
    planned : Out(1)
        Pulses four cycles after `step`.
    plan : Out(Plan)
        What to do with the frame, from `planned` until `finish`.
    finish : In(1)
        Pulse when the frame is done.
    diverged : In(1)
        With `finish`, drops the template.
    period : Out(range(MAX_DURATION + 1))
        The measured samples between triggers, or 0 if unknown.
    """

    def __init__(self, *, words: int) -> None:
        self._words = words
        super().__init__(
            {
                "settings": In(Settings),
                "step": In(1),
                "start": In(1),
                "moved": In(1),
                "planned": Out(1),
                "plan": Out(Plan),
                "finish": In(1),
                "diverged": In(1),
                "period": Out(range(MAX_DURATION + 1)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        settings, plan, start, period = self.settings, self.plan, self.start, self.period
        position = Signal.like(period)
        phase = Signal(len(period) + 1)  # splits a volume into slices without dividing
        words_written = Signal.like(plan.address)
        was_off_period = Signal()
        contiguous = Signal()  # the last trigger came just as a volume ended
        drop_template = [
            each.eq(0) for each in (plan.running, was_off_period, period, plan.count, words_written)
        ]

        # These lag by a cycle, in which they are not needed.
        has_duration, has_period = Signal(), Signal()
        m.d.sync += [has_duration.eq(settings.duration != 0), has_period.eq(period != 0)]
        length = Mux(has_duration, settings.duration, period)
        ended, near_end, begin, realign = Signal(), Signal(), Signal(), Signal()
        near_start = position <= TRIGGER_SLACK
        due = start & near_end
        late = start & ~due & plan.coasting & near_start

        with m.FSM():
            with m.State("idle"):
                m.d.sync += [
                    ended.eq(plan.running & (has_duration | has_period) & (position == length)),
                    near_end.eq(position + TRIGGER_SLACK >= length),
                ]
                with m.If(self.step):
                    m.next = "classify trigger"

            with m.State("classify trigger"):
                m.d.sync += [begin.eq(start), realign.eq(0), plan.rejected.eq(0)]
                with m.If(plan.running & settings.continuous & (has_duration | has_period)):
                    m.d.sync += begin.eq(ended)
                with m.Elif(plan.running & has_duration):
                    m.d.sync += [begin.eq((start & ~late) | (ended & contiguous)), realign.eq(late)]
                with m.Elif(plan.running & ~has_period):
                    m.d.sync += period.eq(Mux(start, position, 0))
                with m.Elif(plan.running):
                    off_period = start & ~due & ~late
                    m.d.sync += [begin.eq(ended | due), realign.eq(late)]
                    with m.If(off_period & was_off_period & plan.coasting):
                        # Two triggers in a row missed the period, so it is wrong.
                        m.d.sync += [*drop_template, begin.eq(1)]
                    with m.Elif(start):
                        m.d.sync += [was_off_period.eq(off_period), plan.rejected.eq(off_period)]
                with m.If(start):
                    m.d.sync += contiguous.eq(plan.running & (due | late))
                m.next = "move"

            with m.State("move"):
                next_slice = plan.running & ~ended & has_duration & (phase >= settings.duration)
                m.d.sync += [
                    plan.first.eq(begin | realign),
                    plan.new_volume.eq(begin),
                    plan.slipped.eq(realign | (begin & plan.running & ~ended)),
                ]
                with m.If(begin | realign):
                    m.d.sync += [plan.running.eq(1), plan.coasting.eq(~start)]
                    m.d.sync += [each.eq(0) for each in (position, plan.address, phase)]
                with m.Elif(ended):
                    m.d.sync += plan.running.eq(0)
                with m.Elif(next_slice):
                    m.d.sync += [phase.eq(phase - settings.duration), plan.address.eq(0)]
                with m.If(begin & self.moved):
                    m.d.sync += plan.count.eq(1)
                with m.Elif(begin | (next_slice & ~realign)):
                    growing = plan.count < settings.averages
                    m.d.sync += plan.count.eq(Mux(growing, plan.count + 1, settings.averages))
                m.next = "check room"

            with m.State("check room"):
                overflows = plan.address + settings.channels > self._words
                m.d.sync += [
                    plan.has_template.eq(plan.running & (plan.address < words_written)),
                    plan.unconfirmed.eq(plan.coasting & ~near_start),
                ]
                with m.If(plan.running & (overflows | (position == MAX_DURATION))):
                    m.d.sync += [*drop_template, plan.has_template.eq(0)]
                m.next = "announce"

            with m.State("announce"):
                m.d.comb += self.planned.eq(1)
                m.next = "wait"

            with m.State("wait"):
                following = plan.address + settings.channels
                with m.If(self.finish & self.diverged):
                    m.d.sync += drop_template
                with m.Elif(self.finish & plan.running):
                    m.d.sync += [position.eq(position + 1), plan.address.eq(following)]
                    with m.If(~plan.has_template):
                        m.d.sync += words_written.eq(following)
                    with m.If(settings.slice_mode & has_duration):
                        m.d.sync += phase.eq(phase + settings.slices)
                with m.If(self.finish):
                    m.next = "idle"
        return m
