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
        "known": Out(1),  # its row of the template holds something to subtract
        "address": Out(ADDRESS_BITS + 1),
        "count": Out(range(MAX_AVERAGES + 1)),  # sweeps in the average, this one included
        "first": Out(1),
        "opens": Out(1),  # first, and not just because a late trigger began the volume again
        "slipped": Out(1),  # a trigger off the beat has moved the start
        "coasting": Out(1),
        "unconfirmed": Out(1),  # coasting, and too late now for the trigger to come
        "rejected": Out(1),
    }
)


class Sequencer(wiring.Component):
    """Follows triggers, or measures their period and carries on between them.

    Pulse `step`, and hold `start` until `planned` pulses four cycles later. Pulse `finish` when
    the frame is done, with `harmful` to drop the template. A volume that outgrows `words` of
    template is dropped too. One that begins while `moved` starts the average again.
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
                "harmful": In(1),
                "period": Out(range(MAX_DURATION + 1)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        settings, plan, start, period = self.settings, self.plan, self.start, self.period
        position = Signal.like(period)
        phase = Signal(len(period) + 1)  # splits a volume into slices without dividing
        filled = Signal.like(plan.address)
        strayed = Signal()
        contiguous = Signal()  # the last trigger came just as a volume ended
        forget = [each.eq(0) for each in (plan.running, strayed, period, plan.count, filled)]

        # These lag by a cycle, in which they are not needed.
        timed, measured = Signal(), Signal()
        m.d.sync += [timed.eq(settings.duration != 0), measured.eq(period != 0)]
        length = Mux(timed, settings.duration, period)
        ended, near_end, begin, realign = Signal(), Signal(), Signal(), Signal()
        near_start = position <= TRIGGER_SLACK
        due = start & near_end
        late = start & ~due & plan.coasting & near_start

        with m.FSM():
            with m.State("idle"):
                m.d.sync += [
                    ended.eq(plan.running & (timed | measured) & (position == length)),
                    near_end.eq(position + TRIGGER_SLACK >= length),
                ]
                with m.If(self.step):
                    m.next = "judge trigger"

            with m.State("judge trigger"):
                m.d.sync += [begin.eq(start), realign.eq(0), plan.rejected.eq(0)]
                with m.If(plan.running & settings.continuous & (timed | measured)):
                    m.d.sync += begin.eq(ended)
                with m.Elif(plan.running & timed):
                    m.d.sync += [begin.eq((start & ~late) | (ended & contiguous)), realign.eq(late)]
                with m.Elif(plan.running & ~measured):
                    m.d.sync += period.eq(Mux(start, position, 0))
                with m.Elif(plan.running):
                    stray = start & ~due & ~late
                    m.d.sync += [begin.eq(ended | due), realign.eq(late)]
                    with m.If(stray & strayed & plan.coasting):
                        # The triggers keep a rhythm of their own, so the period is wrong.
                        m.d.sync += [*forget, begin.eq(1)]
                    with m.Elif(start):
                        m.d.sync += [strayed.eq(stray), plan.rejected.eq(stray)]
                with m.If(start):
                    m.d.sync += contiguous.eq(plan.running & (due | late))
                m.next = "move"

            with m.State("move"):
                next_slice = plan.running & ~ended & timed & (phase >= settings.duration)
                m.d.sync += [
                    plan.first.eq(begin | realign),
                    plan.opens.eq(begin),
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
                    room = plan.count < settings.averages
                    m.d.sync += plan.count.eq(Mux(room, plan.count + 1, settings.averages))
                m.next = "check room"

            with m.State("check room"):
                outgrown = plan.address + settings.channels > self._words
                m.d.sync += [
                    plan.known.eq(plan.running & (plan.address < filled)),
                    plan.unconfirmed.eq(plan.coasting & ~near_start),
                ]
                with m.If(plan.running & (outgrown | (position == MAX_DURATION))):
                    m.d.sync += [*forget, plan.known.eq(0)]
                m.next = "announce"

            with m.State("announce"):
                m.d.comb += self.planned.eq(1)
                m.next = "wait"

            with m.State("wait"):
                following = plan.address + settings.channels
                with m.If(self.finish & self.harmful):
                    m.d.sync += forget
                with m.Elif(self.finish & plan.running):
                    m.d.sync += [position.eq(position + 1), plan.address.eq(following)]
                    with m.If(~plan.known):
                        m.d.sync += filled.eq(following)
                    with m.If(settings.slice_mode & timed):
                        m.d.sync += phase.eq(phase + settings.slices)
                with m.If(self.finish):
                    m.next = "idle"
        return m
