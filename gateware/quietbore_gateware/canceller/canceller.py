"""The canceller's parts, joined."""

from typing import Any

from amaranth import Cat, Module, ResetInserter, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from quietbore.protocol import Flag
from quietbore.protocol.arithmetic import DELAY_WORDS, TEMPLATE_WORDS
from quietbore.protocol.frames import MAX_CHANNELS
from quietbore.protocol.registers import MAX_AVERAGES, MAX_DURATION
from quietbore_gateware.canceller.averager import Averager
from quietbore_gateware.canceller.baseline import BaselineRemover
from quietbore_gateware.canceller.delay import DelayLine
from quietbore_gateware.canceller.sequencer import Sequencer
from quietbore_gateware.canceller.steadiness import SteadinessMonitor
from quietbore_gateware.canceller.trigger import TriggerDetector
from quietbore_gateware.canceller.watchdog import Watchdog
from quietbore_gateware.layouts import Corrected, Settings, Triggered
from quietbore_gateware.lib.streams import Queue, taken
from quietbore_gateware.memory.port import Arbiter, MemoryPort, RowReader

SETTLE_CYCLES = 3  # for registered comparisons to follow a new setting or a finished frame


class Canceller(wiring.Component):
    """Template averaging and subtraction on every channel, one frame at a time.

    Each frame at `i` gives, after any start offset, a frame at `o` and then one byte at `flags`.
    Nothing is lost when `o`, `flags` or the memory stall; `i` waits instead. Change `settings`
    only while `idle`, with a pulse on `changed`, and on `relearn` to drop the template or on
    `begin` for a new acquisition.

    Outside a scan, a frame's first sample takes 17 cycles from `i` to `o`, and the rest follow
    one a cycle. Within one, add the time that the memory takes to read a word for each channel.
    """

    def __init__(
        self,
        *,
        channels: int,
        template_words: int = TEMPLATE_WORDS,
        delay_words: int = DELAY_WORDS,
    ) -> None:
        if not 8 <= channels <= MAX_CHANNELS:
            raise ValueError(f"channels must be 8 to {MAX_CHANNELS}, not {channels}")
        self._channels, self._words, self._delay_words = channels, template_words, delay_words
        super().__init__(
            {
                "settings": In(Settings),
                "changed": In(1),
                "relearn": In(1),
                "begin": In(1),
                "i": In(stream.Signature(Triggered)),
                "o": Out(stream.Signature(Corrected)),
                "flags": Out(stream.Signature(8)),
                "memory": Out(MemoryPort),
                "idle": Out(1),
                "accepted": Out(1),
                "average_count": Out(range(MAX_AVERAGES + 1)),
                "period": Out(range(MAX_DURATION + 1)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        forgetful = ResetInserter(self.relearn | self.begin)
        m.submodules.trigger = trigger = forgetful(TriggerDetector())
        m.submodules.delay = delay = DelayLine(
            channels=self._channels, base=self._words, words=self._delay_words
        )
        m.submodules.sequencer = sequencer = forgetful(Sequencer(words=self._words))
        m.submodules.baseline = baseline = ResetInserter(self.begin)(
            BaselineRemover(channels=self._channels)
        )
        # Without these, one `ready` would run from the averager all the way back to the ADCs.
        m.submodules.inlet = inlet = Queue(Triggered, 2)
        m.submodules.feed = feed = Queue(Triggered, 2)
        m.submodules.reader = reader = RowReader(self._channels)
        m.submodules.averager = averager = Averager()
        m.submodules.watchdog = watchdog = forgetful(Watchdog(channels=self._channels))
        m.submodules.steadiness = steadiness = forgetful(SteadinessMonitor())
        m.submodules.arbiter = arbiter = Arbiter(4)
        plan = sequencer.plan

        parts = trigger, delay, sequencer, baseline, averager, steadiness
        connect(m, flipped(self.settings), *(part.settings for part in parts))
        connect(m, plan, averager.plan, watchdog.plan, steadiness.plan)
        # Reads go first, which keeps them in one burst.
        ports = delay.reads, reader.memory, delay.writes, averager.memory
        for port, client in zip(ports, arbiter.clients, strict=True):
            connect(m, port, client)
        connect(m, arbiter.memory, flipped(self.memory))
        connect(m, inlet.o, trigger.i)
        connect(m, trigger.o, delay.i)
        connect(m, feed.o, baseline.i)
        connect(m, baseline.o, averager.i)
        connect(m, reader.o, averager.template)
        connect(m, averager.misfits, steadiness.i)
        connect(m, averager.o, flipped(self.o))

        entering = Signal()
        with m.If(taken(self.i) & self.i.payload.last):
            m.d.sync += entering.eq(0)
        with m.Elif(self.i.valid & self.idle):
            m.d.sync += entering.eq(1)

        flags = {
            Flag.CORRECTED: plan.known,
            Flag.LEARNING: plan.running & ~plan.known,
            Flag.CLIPPED: watchdog.clipped,
            Flag.SWEEP: plan.first,
            Flag.COASTING: plan.running & plan.coasting,
            Flag.STOPPED: watchdog.harmful,
            Flag.REJECTED: plan.rejected,
        }
        m.d.comb += [
            inlet.i.payload.eq(self.i.payload),
            inlet.i.valid.eq(self.i.valid & entering),
            self.i.ready.eq(inlet.i.ready & entering),
            sequencer.start.eq(delay.o.payload.trigger),
            sequencer.harmful.eq(watchdog.harmful),
            sequencer.moved.eq(steadiness.moved),
            averager.hold.eq(steadiness.hold),
            steadiness.slope.eq(watchdog.slope),
            steadiness.summed.eq(watchdog.summed),
            reader.address.eq(plan.address),
            reader.count.eq(self.settings.channels),
            feed.i.payload.eq(delay.o.payload),
            watchdog.i.payload.eq(self.o.payload),
            watchdog.i.valid.eq(taken(self.o)),
            self.flags.payload.eq(Cat(flags[flag] for flag in sorted(flags))),
            self.accepted.eq(trigger.accepted),
            self.average_count.eq(plan.count),
            self.period.eq(sequencer.period),
        ]

        with m.FSM() as frame:
            with m.State("idle"), m.If(delay.o.valid):
                m.d.comb += sequencer.step.eq(1)
                m.next = "plan"

            with m.State("plan"), m.If(sequencer.planned):
                m.d.comb += reader.start.eq(plan.known)
                m.next = "feed"

            with m.State("feed"):
                m.d.comb += [feed.i.valid.eq(delay.o.valid), delay.o.ready.eq(feed.i.ready)]
                with m.If(taken(delay.o) & delay.o.payload.last):
                    m.next = "drain"

            with m.State("drain"), m.If(watchdog.done):
                m.next = "write back"

            # The next frame may read the very words that this one wrote.
            with m.State("write back"), m.If(~averager.memory.request.valid):
                m.next = "report"

            with m.State("report"):
                m.d.comb += self.flags.valid.eq(1)
                with m.If(self.flags.ready):
                    m.next = "finish"

            with m.State("finish"):
                m.d.comb += sequencer.finish.eq(1)
                m.next = "idle"

        quiet = Signal(SETTLE_CYCLES)
        empty = frame.ongoing("idle") & delay.idle & ~inlet.o.valid
        with m.If(empty & ~entering & ~self.changed):
            m.d.sync += quiet.eq(Cat(1, quiet))
        with m.Else():
            m.d.sync += quiet.eq(0)
        m.d.comb += self.idle.eq(quiet[-1] & ~entering & ~self.changed)
        return m
