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
from quietbore_gateware.canceller.divergence import DivergenceDetector
from quietbore_gateware.canceller.sequencer import Sequencer
from quietbore_gateware.canceller.steadiness import SteadinessMonitor
from quietbore_gateware.canceller.trigger import TriggerDetector
from quietbore_gateware.layouts import Corrected, Settings, Triggered
from quietbore_gateware.lib.streams import Queue, taken
from quietbore_gateware.memory.port import Arbiter, MemoryPort, RowReader

SETTLE_CYCLES = 3  # for registered comparisons to follow a new setting or a finished frame


class Canceller(wiring.Component):
    """Template averaging and subtraction on every channel, one frame at a time.

    Each frame at `i` gives, after any start offset, a frame at `o` and then one byte at `flags`.
    Nothing is lost when `o`, `flags` or the memory stall; `i` waits instead.

    Outside a scan, a frame's first sample takes 17 cycles from `i` to `o`, and the rest follow
    one a cycle. Within one, add the time that the memory takes to read a word for each channel.

    Parameters
    ----------
    channels : int
        The most channels in a frame, 8 to 256.
    template_words : int
        Words of memory for the template, from address 0.
    delay_words : int
        Words after those for the delay line: a power of two that divides `template_words`.

    Members
    -------
    settings : In(Settings)
        Change them only while `idle`.
    changed : In(1)
        Pulse when a setting changes.
    relearn : In(1)
        Pulse to drop the template.
    begin : In(1)
        Pulse for a new acquisition: drops the template and the baseline.
    i : In(stream of Triggered)
        Raw samples, with the trigger line.
    o : Out(stream of Corrected)
        Raw and corrected samples.
    flags : Out(stream of 8 bits)
        Each frame's `quietbore.protocol.Flag` bits, after its last sample.
    memory : Out(MemoryPort)
        Holds the template and the delay line.
    idle : Out(1)
        No frame is in progress, and the last change has taken effect.
    accepted : Out(1)
        The next frame is a trigger; see `TriggerDetector`.
    average_count : Out(range(MAX_AVERAGES + 1))
        Sweeps in the average.
    period : Out(range(MAX_DURATION + 1))
        The measured samples between triggers, or 0 if unknown.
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
        reset_on_relearn = ResetInserter(self.relearn | self.begin)
        m.submodules.trigger = trigger = reset_on_relearn(TriggerDetector())
        m.submodules.delay = delay = DelayLine(
            channels=self._channels, base=self._words, words=self._delay_words
        )
        m.submodules.sequencer = sequencer = reset_on_relearn(Sequencer(words=self._words))
        m.submodules.baseline = baseline = ResetInserter(self.begin)(
            BaselineRemover(channels=self._channels)
        )
        # Without these, one `ready` would run from the averager all the way back to the ADCs.
        m.submodules.input_queue = input_queue = Queue(Triggered, 2)
        m.submodules.baseline_queue = baseline_queue = Queue(Triggered, 2)
        m.submodules.reader = reader = RowReader(self._channels)
        m.submodules.averager = averager = Averager()
        m.submodules.divergence = divergence = reset_on_relearn(
            DivergenceDetector(channels=self._channels)
        )
        m.submodules.steadiness = steadiness = reset_on_relearn(SteadinessMonitor())
        m.submodules.arbiter = arbiter = Arbiter(4)
        plan = sequencer.plan

        parts = trigger, delay, sequencer, baseline, averager, steadiness
        connect(m, flipped(self.settings), *(part.settings for part in parts))
        connect(m, plan, averager.plan, divergence.plan, steadiness.plan)
        # Reads go first, which keeps them in one burst.
        ports = delay.reads, reader.memory, delay.writes, averager.memory
        for port, client in zip(ports, arbiter.clients, strict=True):
            connect(m, port, client)
        connect(m, arbiter.memory, flipped(self.memory))
        connect(m, input_queue.o, trigger.i)
        connect(m, trigger.o, delay.i)
        connect(m, baseline_queue.o, baseline.i)
        connect(m, baseline.o, averager.i)
        connect(m, reader.o, averager.template)
        connect(m, averager.residuals, steadiness.i)
        connect(m, averager.o, flipped(self.o))

        entering = Signal()
        with m.If(taken(self.i) & self.i.payload.last):
            m.d.sync += entering.eq(0)
        with m.Elif(self.i.valid & self.idle):
            m.d.sync += entering.eq(1)

        flags = {
            Flag.CORRECTED: plan.has_template,
            Flag.LEARNING: plan.running & ~plan.has_template,
            Flag.CLIPPED: divergence.clipped,
            Flag.SWEEP: plan.first,
            Flag.COASTING: plan.running & plan.coasting,
            Flag.STOPPED: divergence.diverged,
            Flag.REJECTED: plan.rejected,
        }
        m.d.comb += [
            input_queue.i.payload.eq(self.i.payload),
            input_queue.i.valid.eq(self.i.valid & entering),
            self.i.ready.eq(input_queue.i.ready & entering),
            sequencer.start.eq(delay.o.payload.trigger),
            sequencer.diverged.eq(divergence.diverged),
            sequencer.moved.eq(steadiness.moved),
            averager.hold.eq(steadiness.hold),
            steadiness.slope.eq(divergence.slope),
            steadiness.summed.eq(divergence.summed),
            reader.address.eq(plan.address),
            reader.count.eq(self.settings.channels),
            baseline_queue.i.payload.eq(delay.o.payload),
            divergence.i.payload.eq(self.o.payload),
            divergence.i.valid.eq(taken(self.o)),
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
                m.d.comb += reader.start.eq(plan.has_template)
                m.next = "stream"

            with m.State("stream"):
                m.d.comb += [
                    baseline_queue.i.valid.eq(delay.o.valid),
                    delay.o.ready.eq(baseline_queue.i.ready),
                ]
                with m.If(taken(delay.o) & delay.o.payload.last):
                    m.next = "drain"

            with m.State("drain"), m.If(divergence.done):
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

        idle_history = Signal(SETTLE_CYCLES)
        empty = frame.ongoing("idle") & delay.idle & ~input_queue.o.valid
        with m.If(empty & ~entering & ~self.changed):
            m.d.sync += idle_history.eq(Cat(1, idle_history))
        with m.Else():
            m.d.sync += idle_history.eq(0)
        m.d.comb += self.idle.eq(idle_history[-1] & ~entering & ~self.changed)
        return m
