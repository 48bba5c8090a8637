"""The whole design, from pins to pins. A board adds only clocks and I/O cells.

The I/O cells must put one register on every pin of `adc`, `sdram` and `usb`.
"""

from typing import Any, NamedTuple

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, Signature, connect

from quietbore.protocol.messages import BAUD
from quietbore.protocol.registers import LockState
from quietbore_gateware.core import Core
from quietbore_gateware.front_end.ads1299 import Ads1299
from quietbore_gateware.front_end.clock.lock import ClockLock
from quietbore_gateware.front_end.synthetic import SyntheticScan
from quietbore_gateware.front_end.trigger_input import TriggerInput
from quietbore_gateware.lib.streams import taken
from quietbore_gateware.link.host_link import HostLink
from quietbore_gateware.link.uart import Uart
from quietbore_gateware.memory.sdram import Sdram

SYNC_HZ, USB_HZ, REFERENCE_HZ = 60e6, 100e6, 10e6
FLASH_SECONDS = 0.1  # how long an LED shows a moment's event

LEDS = (
    "ADCs ready",
    "acquiring",
    "10 MHz present",
    "clock locked",
    "trigger",
    "template in use",
    "message from the Pico",
    "fault: an ADC, the memory, or frames being dropped",
)


class Size(NamedTuple):
    lanes: int
    chips_per_lane: int
    buffer_bytes: int

    @property
    def channels(self) -> int:
        return 8 * self.lanes * self.chips_per_lane


def _pins(inputs: dict[str, int], outputs: dict[str, int]) -> wiring.Member:
    members = {name: In(width) for name, width in inputs.items()}
    return Out(Signature(members | {name: Out(width) for name, width in outputs.items()}))


def _bits(*names: str) -> dict[str, int]:
    return dict.fromkeys(names, 1)


class Top(wiring.Component):
    """The whole design. It needs the clock domains `sync`, `usb` and the reset-less `reference`.

    Parameters
    ----------
    size : Size
        The ADC lanes, the chips in each, and the bytes of buffer towards the host.
    wait_scale : float
        Below 1, shortens the ADCs' start-up, for simulation.

    Members
    -------
    adc : Out(pins)
        The ADS1299 pins, as in `Ads1299`, and their `clock`.
    sdram : Out(pins)
        The SDRAM pins, as in `Sdram`.
    usb : Out(pins)
        The FT232H pins, as in `Ft245`.
    serial : Out(pins)
        The `rx` and `tx` of the board's own USB port, a slow way to the host.
    mcu : Out(pins)
        The microcontroller's `rx` and `tx`, as in `Uart`.
    trigger : In(1)
        The scanner's trigger line, asynchronous.
    stimulus, response : In(8)
        The code lines, asynchronous.
    leds : Out(8)
        In the order of LEDS.
    """

    def __init__(self, size: Size, *, wait_scale: float = 1.0) -> None:
        self._size, self._wait_scale = size, wait_scale
        super().__init__(
            {
                "adc": _pins(
                    {"drdy_n": 1, "dout": size.lanes},
                    _bits("clock", "reset_n", "cs_n", "sclk", "din"),
                ),
                "sdram": _pins(
                    {"dq_i": 16},
                    {"ba": 2, "a": 13, "dqm": 2, "dq_o": 16}
                    | _bits("cke", "cs_n", "ras_n", "cas_n", "we_n", "dq_oe"),
                ),
                "usb": _pins(
                    {"data_i": 8} | _bits("rxf_n", "txe_n"),
                    {"data_o": 8} | _bits("data_oe", "rd_n", "wr_n"),
                ),
                "serial": _pins(_bits("rx"), _bits("tx")),
                "mcu": _pins(_bits("rx"), _bits("tx")),
                "trigger": In(1),
                "stimulus": In(8),
                "response": In(8),
                "leds": Out(len(LEDS)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m, size = Module(), self._size
        m.submodules.core = core = Core(channels=size.channels)
        m.submodules.lock = lock = ClockLock(clock_hz=SYNC_HZ)
        m.submodules.inputs = inputs = TriggerInput(clock_hz=SYNC_HZ)
        m.submodules.adc = adc = Ads1299(
            clock_hz=SYNC_HZ,
            lanes=size.lanes,
            chips_per_lane=size.chips_per_lane,
            wait_scale=self._wait_scale,
        )
        m.submodules.synthetic = synthetic = SyntheticScan(clock_hz=SYNC_HZ)
        m.submodules.sdram = sdram = Sdram(clock_hz=SYNC_HZ)
        m.submodules.link = link = HostLink(
            buffer_bytes=size.buffer_bytes, usb_hz=USB_HZ, sync_hz=SYNC_HZ
        )
        m.submodules.uart = uart = Uart(clock_hz=SYNC_HZ, baud=BAUD)

        connect(m, core.settings, lock.settings, inputs.settings, adc.settings, synthetic.settings)
        connect(m, adc.o, core.adc)
        connect(m, core.memory, sdram.port)
        connect(m, core.to_host, link.to_host)
        connect(m, link.from_host, core.from_host)
        connect(m, core.to_mcu, uart.i)
        connect(m, uart.o, core.from_mcu)
        for part in lock, inputs, adc:
            for name in part.readings.signature.members:
                m.d.comb += getattr(core.front_end, name).eq(getattr(part.readings, name))
        m.d.comb += [
            core.front_end.link_rate.eq(link.rate),
            link.hold.eq(core.settings.run),
            core.room.eq(link.room),
            lock.trigger.eq(inputs.pulse),
            inputs.sample.eq(adc.sample),
            inputs.line.eq(self.trigger),
            inputs.stimulus.eq(self.stimulus),
            inputs.response.eq(self.response),
            adc.marks.eq(inputs.marks),
            adc.adc_clock.eq(lock.adc_clock),
        ]

        is_synthetic = Signal()
        m.d.sync += is_synthetic.eq(core.settings.synthetic_volume != 0)
        with m.If(is_synthetic):
            connect(m, synthetic.o, core.adc)
            faults = core.front_end.adc_missing, core.front_end.adc_slipped
            m.d.comb += Cat(adc.settings.run, *faults).eq(0)

        for pins, part in (
            (self.adc, adc),
            (self.sdram, sdram),
            (self.usb, link),
            (self.serial, link),
            (self.mcu, uart),
        ):
            for name, member in pins.signature.members.items():
                pin = getattr(pins, name)
                port = lock.adc_clock if pin is self.adc.clock else getattr(part, name)
                m.d.comb += port.eq(pin) if member.flow == In else pin.eq(port)

        adc_fault = core.front_end.adc_missing.any() | core.front_end.adc_slipped.any()
        m.d.sync += self.leds.eq(
            Cat(
                adc.readings.adc_ready & adc.readings.inputs.any(),
                core.settings.run,
                lock.readings.reference_present,
                lock.readings.lock_state == LockState.LOCKED,
                *_flashes(m, inputs.pulse, core.correcting, taken(uart.o), core.fault | adc_fault),
            )
        )
        return m


def _flashes(m: Module, *events: Any) -> list[Signal]:
    """Each event, held for between one and two FLASH_SECONDS."""
    timer = Signal(range(round(FLASH_SECONDS * SYNC_HZ)))
    m.d.sync += timer.eq(timer + 1)
    held = [Signal(2) for _ in events]
    for history, event in zip(held, events, strict=True):
        with m.If(event):
            m.d.sync += history.eq(0b11)
        with m.Elif(timer == 0):
            m.d.sync += history.eq(history >> 1)
    return [history[0] for history in held]
