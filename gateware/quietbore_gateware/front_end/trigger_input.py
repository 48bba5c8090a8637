"""The scanner's trigger line and the code inputs. docs/explanation/clock.md describes them."""

from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.registers import Edge, Register
from quietbore_gateware.front_end.debounce import CodeInput
from quietbore_gateware.intake import Marks
from quietbore_gateware.layouts import Settings, register_ports
from quietbore_gateware.lib.fixed_point import within

CODE_SETTLE_SECONDS = 10e-6  # longer takes more skew between lines, and misses shorter codes
BUTTON_RELEASE_SECONDS = 5e-3  # longer takes more bounce, and merges quicker presses
GUARD_BITS = 12  # 4.1 us: a trigger this near a sample boundary might fall on either side
MOVED_BITS = 11  # 2 us: a phase that has moved this far is a new one
_NS_FRACTION_BITS = 12
_PHASE_BITS = Marks["phase"].width


class TriggerInput(wiring.Component):
    """Filters the trigger line, and gathers what happens in each sample period.

    `marks.phase` is the time from the start of the period to the edge, in ns. It is negative if the
    filter or the guard against jitter carried the trigger over a sample boundary.

    Parameters
    ----------
    clock_hz : float
        The frequency of `sync`.

    Members
    -------
    settings : In(Settings)
        Reads TRIGGER_EDGE and TRIGGER_FILTER.
    line : In(1)
        The scanner's trigger line, asynchronous.
    stimulus, response : In(8)
        The code lines, asynchronous.
    sample : In(1)
        Pulse at the end of each sample period.
    pulse : Out(1)
        Pulses for each trigger, TRIGGER_FILTER and three cycles after its edge.
    marks : Out(Marks)
        The events of the period that the last `sample` ended, from two cycles after it.
    readings : Out(register ports)
        TRIGGER_COUNT.
    """

    settings: In(Settings)
    line: In(1)
    stimulus: In(8)
    response: In(8)
    sample: In(1)
    pulse: Out(1)
    marks: Out(Marks)
    readings: Out(register_ports([Register.TRIGGER_COUNT]))

    def __init__(self, *, clock_hz: float) -> None:
        self._clock_hz = clock_hz
        self._cycle = round(2**_NS_FRACTION_BITS * 1e9 / clock_hz)
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        boundary = Signal()
        m.d.sync += boundary.eq(self.sample)
        self._filter(m)
        self._stamp(m, boundary)

        settle = round(self._clock_hz * CODE_SETTLE_SECONDS)
        button = round(self._clock_hz * BUTTON_RELEASE_SECONDS)
        for name, release in ("stimulus", settle), ("response", button):
            m.submodules[name] = codes = CodeInput(settle=settle, release=release)
            m.d.comb += [codes.lines.eq(getattr(self, name)), codes.take.eq(boundary)]
            with m.If(boundary):
                m.d.sync += self.marks[name].eq(codes.code)
        return m

    def _filter(self, m: Module) -> None:
        """Drives `pulse`, once the line has kept a new level for TRIGGER_FILTER."""
        edge, min_pulse = self.settings.trigger_edge, self.settings.trigger_filter
        line, level = Signal(), Signal()
        m.submodules.crossing = cdc.FFSynchronizer(self.line, line)
        stable_time = Signal(len(min_pulse) + _NS_FRACTION_BITS, init=self._cycle)
        # The level that the line has at power-on is no edge.
        started = Signal(3)

        m.d.sync += [
            started.eq(started << 1 | 1),
            self.pulse.eq(0),
            stable_time.eq(stable_time.init),
        ]
        with m.If(~started[-1]):
            m.d.sync += level.eq(line)
        with m.Elif((line != level) & (stable_time[_NS_FRACTION_BITS:] >= min_pulse)):
            wanted = edge != Mux(line, Edge.FALLING, Edge.RISING)
            m.d.sync += [level.eq(line), self.pulse.eq(wanted)]
        with m.Elif(line != level):
            m.d.sync += stable_time.eq(stable_time + self._cycle)

        with m.If(self.pulse):
            m.d.sync += self.readings.trigger_count.eq(self.readings.trigger_count + 1)

    def _stamp(self, m: Module, boundary: Signal) -> None:
        """Marks each period's first pulse.

        While triggers come within a guard of a boundary, `delaying` hands those in a period's last
        two guards to the next period. It is chosen anew only when their phase moves, as at the
        start of a run, so jitter never decides which sample a trigger gets.
        """
        clock = Signal(_PHASE_BITS + _NS_FRACTION_BITS)
        now, length = clock[_NS_FRACTION_BITS:], Signal(_PHASE_BITS)
        m.d.sync += clock.eq(Mux(self.sample, 0, clock + self._cycle))
        with m.If(self.sample):
            m.d.sync += length.eq((clock + self._cycle)[_NS_FRACTION_BITS:])

        pending, phase = Signal(), Signal(_PHASE_BITS)
        chosen_at, shift = (
            Signal(_PHASE_BITS, init=1 << _PHASE_BITS - 1),
            Signal(signed(_PHASE_BITS)),
        )
        moved, early, delaying = Signal(), Signal(), Signal()
        age = Signal(GUARD_BITS + 2 + _NS_FRACTION_BITS)
        guards = age[-2:]
        m.d.comb += shift.eq(now - chosen_at)
        with m.If(guards < 2):
            m.d.sync += age.eq(age + self._cycle)

        held = Signal()
        m.d.comb += held.eq(pending & Mux(moved, guards == 0, delaying & (guards < 2)))
        with m.If(boundary):
            m.d.sync += [
                self.marks.trigger.eq(pending & ~held),
                self.marks.phase.eq(Mux(pending & ~held, phase, 0)),
                pending.eq(held),
                phase.eq(phase - length),
                moved.eq(0),
            ]
            with m.If(moved):
                m.d.sync += delaying.eq(early | held)

        with m.If(self.pulse & ~Mux(boundary, held, pending)):
            m.d.sync += [
                pending.eq(1),
                phase.eq(now - self.settings.trigger_filter),
                early.eq(now[GUARD_BITS:] == 0),
                age.eq(0),
            ]
            with m.If(~within(shift, MOVED_BITS)):
                m.d.sync += [moved.eq(1), chosen_at.eq(now)]
