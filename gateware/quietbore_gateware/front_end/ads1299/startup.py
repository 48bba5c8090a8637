"""When the chips are set up: at power-on, for new settings, after a fault, and to find more."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.frames import MAX_CHANNELS
from quietbore_gateware.front_end.ads1299 import chip
from quietbore_gateware.layouts import Settings

PROBE_TICKS = chip.CLOCK_HZ  # a second
MAX_BAD_SAMPLES = 16  # bad samples in a row before a reset; a stray SCLK edge spoils only one
CHECK_SAMPLES = 2  # enough for one whole frame to have been read
SEARCH_SAMPLES = 5  # three frames to find the sample point, and one read at it


class Startup(wiring.Component):
    """Decides when the chips are set up.

    A full set-up resets them, and finds the sample point while it waits for their reference. A
    probe only repeats the commands. A chip that answers for the first time may have only just been
    powered, so it is given time for its supply, and a full set-up follows.

    Parameters
    ----------
    capacity : int
        The channels when every chip is fitted.
    wait_scale : float
        Below 1, shortens the waits for power, for the reference and between probes.

    Members
    -------
    settings : In(Settings)
        A change of ADC_RATE, ADC_GAIN, ADC_INPUT, LEAD_OFF or ADC_SAMPLE_POINT starts a full
        set-up. Also reads RUN.
    tick, sample : In(1)
        As `Timebase` gives them.
    fault : In(1)
        A chip in use is missing or has slipped.
    inputs : In(range(MAX_CHANNELS + 1))
        The channels that answer.
    new_lane : In(1)
        A lane has begun to answer, though perhaps not at the sample point in use.
    bus_free : In(1)
        No frame is being read.
    sent : In(1)
        Pulse when the commands have been sent.
    send : Out(1)
        Asks for the commands, until `sent`.
    probing : Out(1)
        This set-up is a probe, with no reset.
    acquire : Out(1)
        The chips have just started, so the next DRDY may come at any time.
    listening : Out(1)
        Frames may be read.
    searching : Out(1)
        The sample point is to be chosen from them.
    settled : Out(1)
        Their readings are valid.
    ready : Out(1)
        As `settled`, but it stays high through a probe.
    """

    settings: In(Settings)
    tick: In(1)
    sample: In(1)
    fault: In(1)
    inputs: In(range(MAX_CHANNELS + 1))
    new_lane: In(1)
    bus_free: In(1)
    sent: In(1)
    send: Out(1)
    probing: Out(1)
    acquire: Out(1)
    listening: Out(1)
    searching: Out(1)
    settled: Out(1)
    ready: Out(1)

    def __init__(self, *, capacity: int, wait_scale: float) -> None:
        self._capacity, self._scale = capacity, wait_scale
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        power_on, supply, reference, probe = (
            round(ticks * self._scale)
            for ticks in (chip.POWER_ON_TICKS, chip.SUPPLY_TICKS, chip.REFERENCE_TICKS, PROBE_TICKS)
        )
        # One tick more, since the chips need the whole of the first.
        timer, samples = (
            Signal(range(max(supply, probe) + 2), init=power_on + 1),
            Signal(range(MAX_BAD_SAMPLES + 1)),
        )
        with m.If(self.tick & timer.any()):
            m.d.sync += timer.eq(timer - 1)
        with m.If(self.sample & (samples != MAX_BAD_SAMPLES)):
            m.d.sync += samples.eq(samples + 1)

        settings = self.settings
        config = Cat(
            settings.adc_rate,
            settings.adc_gain,
            settings.adc_input,
            settings.lead_off,
            settings.adc_sample_point,
        )
        previous_config, stale = Signal(len(config)), Signal()
        powered, more_inputs, reset_tried = Signal.like(self.inputs), Signal(), Signal()
        searched, expired = Signal(), Signal()
        m.d.comb += [searched.eq((samples >= SEARCH_SAMPLES) & expired), expired.eq(timer == 0)]
        m.d.sync += more_inputs.eq(self.inputs > powered)

        def set_up_if(condition: Any) -> None:
            with m.If(condition):
                m.d.sync += self.probing.eq(0)
                m.next = "wait for bus"

        with m.FSM() as fsm:
            with m.State("wait for power"):
                set_up_if(expired)

            with m.State("wait for bus"), m.If(self.bus_free):
                with m.If(~self.probing):
                    m.d.sync += [stale.eq(0), reset_tried.eq(1)]
                m.next = "send"

            with m.State("send"), m.If(self.sent):
                m.d.sync += samples.eq(0)
                m.next = "fill filter"

            with m.State("fill filter"):
                with m.If(samples > chip.FILTER_SAMPLES):
                    m.d.sync += [samples.eq(0), timer.eq(reference)]
                    m.next = "check"
                set_up_if(stale)

            with m.State("check"):
                with m.If(Mux(self.probing, samples >= CHECK_SAMPLES, searched)):
                    m.d.sync += [samples.eq(0), timer.eq(probe), self.probing.eq(0)]
                    m.next = "settled"
                    set_up_if(self.probing & self.new_lane)
                    with m.If(more_inputs):
                        m.d.sync += [powered.eq(self.inputs), timer.eq(supply)]
                        m.next = "wait for power"
                with m.Else():
                    set_up_if(stale)

            with m.State("settled"):
                m.d.sync += powered.eq(self.inputs)
                with m.If(~self.fault):
                    m.d.sync += [samples.eq(0), reset_tried.eq(0)]
                incomplete = self.fault | ~settings.run & (self.inputs != self._capacity)
                with m.If(~incomplete):
                    m.d.sync += timer.eq(probe)
                with m.Elif(expired):
                    m.d.sync += self.probing.eq(1)
                    m.next = "wait for bus"
                set_up_if(stale | settings.run & (samples == MAX_BAD_SAMPLES) & ~reset_tried)

        m.d.sync += previous_config.eq(config)
        with m.If(config != previous_config):
            m.d.sync += stale.eq(1)
        m.d.comb += [
            self.send.eq(fsm.ongoing("send")),
            self.acquire.eq(fsm.ongoing("fill filter")),
            self.listening.eq((fsm.ongoing("check") | fsm.ongoing("settled")) & ~stale),
            self.searching.eq(fsm.ongoing("check") & ~self.probing),
            self.settled.eq(fsm.ongoing("settled") & ~stale),
            self.ready.eq((fsm.ongoing("settled") | self.probing) & ~stale),
        ]
        return m
