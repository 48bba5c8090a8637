"""A made-up scan, to try a board that has no ADCs."""

from typing import Any

from amaranth import Array, Module, ResetInserter, Signal, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.registers import RATES
from quietbore.protocol.synthetic import SAWTOOTH_BITS, SAWTOOTH_STEP, TRIANGLE_BITS, TRIANGLE_STEP
from quietbore_gateware.intake import Reading
from quietbore_gateware.layouts import Settings


class SyntheticScan(wiring.Component):
    """Gives the readings of `quietbore.protocol.synthetic`, at ADC_RATE by the crystal.

    Parameters
    ----------
    clock_hz : float
        The frequency of `sync`.

    Members
    -------
    settings : In(Settings)
        Reads RUN, CHANNELS, ADC_RATE and SYNTHETIC_VOLUME. The scan starts when RUN rises.
    o : Out(stream of Reading)
        A reading in three cycles. A long stall delays the scan, and skips nothing.
    """

    settings: In(Settings)
    o: Out(stream.Signature(Reading))

    def __init__(self, *, clock_hz: float) -> None:
        self._periods = [round(clock_hz / rate) for rate in RATES]
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m, settings, reading = Module(), self.settings, self.o.payload
        timer, due = Signal(range(max(self._periods))), Signal()
        index = Signal(TRIANGLE_BITS + 1)
        samples_left = Signal.like(settings.synthetic_volume)  # of this volume, after this one
        channels_left = Signal.like(settings.channels)
        begun, scanning = Signal(), Signal()
        ramp, sawtooth = Signal(SAWTOOTH_BITS), Signal(signed(SAWTOOTH_BITS))
        height = index[:-1] ^ index[-1].replicate(TRIANGLE_BITS)
        triangle = Signal(range(-TRIANGLE_STEP << TRIANGLE_BITS, TRIANGLE_STEP << TRIANGLE_BITS))
        m.d.sync += triangle.eq((height - 2 ** (TRIANGLE_BITS - 1)) * TRIANGLE_STEP)

        with m.FSM():
            with m.State("wait"), m.If(due):
                m.d.sync += [due.eq(0), sawtooth.eq(0), channels_left.eq(settings.channels)]
                m.d.sync += [samples_left.eq(samples_left - 1), reading.marks.trigger.eq(0)]
                with m.If(samples_left == 0):
                    m.d.sync += [samples_left.eq(settings.synthetic_volume - 1), ramp.eq(0)]
                    m.d.sync += [begun.eq(1), scanning.eq(begun), reading.marks.trigger.eq(begun)]
                with m.Elif(scanning):
                    m.d.sync += ramp.eq(ramp + SAWTOOTH_STEP)
                m.next = "step"

            with m.State("step"):
                m.d.sync += [sawtooth.eq(sawtooth + ramp), channels_left.eq(channels_left - 1)]
                m.next = "add"

            with m.State("add"):
                m.d.sync += [reading.raw.eq(sawtooth + triangle), self.o.valid.eq(1)]
                m.next = "offer"

            with m.State("offer"), m.If(self.o.ready):
                m.d.sync += self.o.valid.eq(0)
                m.next = "step"
                with m.If(channels_left == 0):
                    m.d.sync += index.eq(index + 1)
                    m.next = "wait"

        m.d.sync += timer.eq(timer - 1)
        with m.If(timer == 0):
            periods = Array(period - 1 for period in self._periods)
            m.d.sync += [timer.eq(periods[settings.adc_rate]), due.eq(1)]
        return ResetInserter(~settings.run)(m)
