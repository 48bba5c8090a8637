"""The ADS1299 driver, put together."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from quietbore.protocol.frames import MAX_CHANNELS
from quietbore.protocol.registers import (
    ADC_REFERENCE_MICROVOLTS,
    GAINS,
    LEADS_OFF,
    RATES,
    Register,
)
from quietbore_gateware.front_end.ads1299 import chip
from quietbore_gateware.front_end.ads1299.capture import Capture
from quietbore_gateware.front_end.ads1299.commands import Commands
from quietbore_gateware.front_end.ads1299.frames import FrameBuffer
from quietbore_gateware.front_end.ads1299.sample_point import SamplePointSearch
from quietbore_gateware.front_end.ads1299.startup import Startup
from quietbore_gateware.front_end.ads1299.status import StatusMonitor
from quietbore_gateware.front_end.ads1299.timebase import Timebase
from quietbore_gateware.intake import Marks, Reading
from quietbore_gateware.layouts import Settings, register_ports

REGISTERS = [
    Register.SAMPLE_RATE,
    Register.RANGE_MICROVOLTS,
    Register.INPUTS,
    Register.ADC_READY,
    Register.ADC_POINT_IN_USE,
    Register.ADC_WINDOW,
    Register.ADC_MISREAD,
    Register.ADC_MISSING,
    Register.ADC_SLIPPED,
    Register.ADC_OVERRUNS,
    *LEADS_OFF,
]


class Ads1299(wiring.Component):
    """Sets the chips up, and gives CHANNELS readings for each sample period while RUN is set.

    Channels count lane by lane, from the chip nearest the FPGA. A frame is offered once all of it
    has been read and checked, just under a sample period after its DRDY.

    The board is to put one register of `sync` on each of the chips' pins, the clock included.

    Parameters
    ----------
    clock_hz : float
        The frequency of `sync`.
    lanes, chips_per_lane : int
        The daisy chains, and the chips in each: 1 to 32 chips in all.
    wait_scale : float
        Below 1, shortens the waits for power, for the reference and between probes.

    Members
    -------
    settings : In(Settings)
        Reads RUN, CHANNELS, ADC_RATE, ADC_GAIN, ADC_INPUT, LEAD_OFF and ADC_SAMPLE_POINT.
    adc_clock : In(1)
        The chips' 2.048 MHz.
    reset_n, cs_n, sclk, din : Out(1)
        RESET, CS, SCLK and DIN, which all chips share.
    drdy_n : In(1)
        The first chip's DRDY, asynchronous.
    dout : In(lanes)
        Each lane's DOUT, from its I/O cell.
    sample : Out(1)
        Pulses once in each sample period.
    marks : In(Marks)
        The period's events. Hold them from two cycles after `sample` to the next.
    o : Out(stream of Reading)
        The readings. It may stall for any time; see `FrameBuffer`.
    readings : Out(register ports)
        Those in REGISTERS.
    """

    def __init__(
        self, *, clock_hz: float, lanes: int, chips_per_lane: int, wait_scale: float = 1.0
    ) -> None:
        self._chips = lanes * chips_per_lane
        if lanes < 1 or not 0 < self._chips * chip.CHANNELS <= MAX_CHANNELS:
            raise ValueError(f"the lanes must hold 1 to {MAX_CHANNELS // chip.CHANNELS} chips")
        self._clock_hz, self._wait_scale = clock_hz, wait_scale
        self._lanes, self._chips_per_lane = lanes, chips_per_lane
        super().__init__(
            {
                "settings": In(Settings),
                "adc_clock": In(1),
                "reset_n": Out(1, init=1),
                "cs_n": Out(1, init=1),
                "sclk": Out(1),
                "din": Out(1),
                "drdy_n": In(1, init=1),
                "dout": In(lanes),
                "sample": Out(1),
                "marks": In(Marks),
                "o": Out(stream.Signature(Reading)),
                "readings": Out(register_ports(REGISTERS)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.timebase = timebase = Timebase(clock_hz=self._clock_hz)
        m.submodules.startup = startup = Startup(
            capacity=self._chips * chip.CHANNELS, wait_scale=self._wait_scale
        )
        m.submodules.commands = commands = Commands(lanes=self._lanes)
        m.submodules.search = search = SamplePointSearch(lanes=self._lanes)
        m.submodules.capture = capture = Capture(
            clock_hz=self._clock_hz, lanes=self._lanes, chips_per_lane=self._chips_per_lane
        )
        m.submodules.status = status = StatusMonitor(chips=self._chips)
        m.submodules.frames = frames = FrameBuffer(chips=self._chips)

        settings, readings = self.settings, self.readings
        connect(m, flipped(settings), startup.settings, commands.settings, frames.settings)
        connect(m, capture.words, status.words, frames.words)
        connect(m, frames.o, flipped(self.o))

        was_running, was_settled = Signal(), Signal()
        begin = settings.run & ~was_running
        m.d.sync += was_running.eq(settings.run)
        with m.If(capture.began):
            m.d.sync += was_settled.eq(startup.settled)

        # The search tries points at which DOUT changes, so its I/O cell needs time to settle.
        dout, forced = Signal(self._lanes), settings.adc_sample_point
        m.d.sync += [
            dout.eq(self.dout),
            readings.adc_point_in_use.eq(Mux(forced.any(), forced, search.point)),
        ]

        m.d.comb += [
            timebase.adc_clock.eq(self.adc_clock),
            timebase.drdy_n.eq(self.drdy_n),
            timebase.rate.eq(settings.adc_rate),
            timebase.acquire.eq(startup.acquire),
            startup.tick.eq(timebase.tick),
            startup.sample.eq(timebase.sample),
            startup.fault.eq(status.fault),
            startup.inputs.eq(status.inputs),
            startup.new_lane.eq(search.new_lane),
            startup.bus_free.eq(capture.cs_n),
            startup.sent.eq(commands.done),
            commands.tick.eq(timebase.tick),
            commands.send.eq(startup.send),
            commands.with_reset.eq(~startup.probing),
            commands.dout.eq(dout),
            search.dout.eq(dout),
            search.calls_one.eq(capture.calls_one),
            search.calls_zero.eq(capture.calls_zero),
            search.restart.eq(commands.done),
            search.choosing.eq(startup.searching),
            capture.point.eq(readings.adc_point_in_use),
            capture.rate.eq(settings.adc_rate),
            capture.sample.eq(timebase.sample),
            capture.listening.eq(startup.listening),
            capture.dout.eq(dout),
            status.channels.eq(settings.channels),
            status.overdue.eq(timebase.overdue),
            status.begin.eq(begin),
            frames.began.eq(capture.began),
            frames.done.eq(capture.done),
            frames.was_read.eq(capture.was_read),
            frames.marks.eq(self.marks),
            frames.marks.fault.eq(status.fault | ~was_settled),
            frames.postpone.eq(startup.probing),
            self.sample.eq(timebase.sample),
            self.cs_n.eq(commands.cs_n & capture.cs_n),
            self.sclk.eq(commands.sclk | capture.sclk),
            self.din.eq(commands.din),
            self.reset_n.eq(commands.reset_n),
        ]

        ranges = Array(ADC_REFERENCE_MICROVOLTS // gain for gain in GAINS)
        m.d.sync += [
            readings.sample_rate.eq(Array(RATES)[settings.adc_rate]),
            readings.range_microvolts.eq(ranges[settings.adc_gain]),
        ]
        m.d.comb += [
            readings.inputs.eq(status.inputs),
            readings.adc_ready.eq(startup.ready),
            readings.adc_window.eq(search.window),
            readings.adc_misread[: self._chips : self._chips_per_lane].eq(commands.misread),
            readings.adc_missing.eq(status.missing),
            readings.adc_slipped.eq(status.slipped),
            Cat(getattr(readings, each.name.lower()) for each in LEADS_OFF).eq(status.leads_off),
        ]
        with m.If(begin):
            m.d.sync += readings.adc_overruns.eq(0)
        with m.Elif(frames.overrun):
            m.d.sync += readings.adc_overruns.eq(readings.adc_overruns + 1)
        return m
