"""Reading a frame from every lane at once."""

import math
from typing import Any

from amaranth import Array, Cat, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.frames import MAX_CHANNELS
from quietbore_gateware.front_end.ads1299 import chip
from quietbore_gateware.front_end.ads1299.sample_point import PIN_CYCLES, POINTS, delayed
from quietbore_gateware.front_end.ads1299.timebase import SLACK

# A chip's status word, or the reading of one of its channels.
Word = data.StructLayout(
    {
        "value": chip.WORD_BITS,
        "is_status": 1,
        "channel": range(chip.CHANNELS),
        "chip": range(MAX_CHANNELS // chip.CHANNELS),
    }
)
Words = wiring.Signature({"payload": Out(Word), "valid": Out(1)})


def half_periods(clock_hz: float, chips_per_lane: int) -> list[int]:
    """Cycles in half a period of the slowest SCLK that reads a lane in time, for each rate."""
    spare = SLACK + chip.SELECT_HOLD_TICKS + chip.DESELECT_TICKS + 1
    edges = 2 * chip.FRAME_BITS * chips_per_lane
    halves = [
        int((ticks - spare) * clock_hz / chip.CLOCK_HZ / edges) for ticks in chip.SAMPLE_TICKS
    ]
    if 2 * halves[0] * chip.MAX_SCLK_HZ < clock_hz:
        raise ValueError(f"{chips_per_lane} chips in a lane cannot be read at 16 kHz")
    return halves


class Capture(wiring.Component):
    """Answers each `sample` with `began`, the frame's words, and `done` before the next.

    Unless `listening`, it leaves the pins alone, gives no words and clears `was_read`.

    Parameters
    ----------
    clock_hz : float
        The frequency of `sync`.
    lanes, chips_per_lane : int
        The daisy chains, and the chips in each.

    Members
    -------
    rate : In(2)
        ADC_RATE, which sets the speed of `sclk`.
    sample : In(1)
        Pulse when a conversion is ready.
    listening : In(1)
        The chips may be read.
    cs_n, sclk : Out(1)
        The chips' CS and SCLK.
    dout : In(lanes)
        Each lane's DOUT, one register after its I/O cell.
    point : In(range(POINTS))
        When to take each bit, as in `SamplePointSearch`. It is read as a frame begins.
    calls_one, calls_zero : Out(1)
        Pulse in the cycle before SCLK rises for a bit of the first status word's header.
    words : Out(Words)
        Status words and readings, one lane a cycle. It cannot stall.
    began : Out(1)
        Pulses with `sample`.
    done : Out(1)
        Pulses after the frame's last word.
    was_read : Out(1)
        `listening` was high when the frame began.
    """

    def __init__(self, *, clock_hz: float, lanes: int, chips_per_lane: int) -> None:
        self._lanes, self._chips_per_lane = lanes, chips_per_lane
        self._halves = half_periods(clock_hz, chips_per_lane)
        self._hold = math.ceil(chip.SELECT_HOLD_TICKS * clock_hz / chip.CLOCK_HZ)
        super().__init__(
            {
                "rate": In(2),
                "sample": In(1),
                "listening": In(1),
                "cs_n": Out(1, init=1),
                "sclk": Out(1),
                "dout": In(lanes),
                "point": In(range(POINTS)),
                "calls_one": Out(1),
                "calls_zero": Out(1),
                "words": Out(Words),
                "began": Out(1),
                "done": Out(1),
                "was_read": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        lane_bits = chip.FRAME_BITS * self._chips_per_lane
        timer, half = (
            Signal(range(max(self._hold, *self._halves) + 1)),
            Signal(range(self._halves[-1])),
        )
        bits_left, calls = Signal(range(lane_bits + 1)), Signal()
        ones, zeros = Signal(chip.HEADER_BITS), Signal(chip.HEADER_BITS)
        m.d.comb += [self.calls_one.eq(calls & ones[-1]), self.calls_zero.eq(calls & zeros[-1])]

        with m.If(timer.any()):
            m.d.sync += timer.eq(timer - 1)
        with m.FSM():
            with m.State("idle"), m.If(self.sample):
                m.d.comb += self.began.eq(1)
                m.d.sync += [
                    half.eq(Array(cycles - 1 for cycles in self._halves)[self.rate]),
                    bits_left.eq(lane_bits),
                    ones.eq(chip.STATUS_HEADER),
                    zeros.eq(~chip.STATUS_HEADER),
                    timer.eq(2),
                    self.cs_n.eq(~self.listening),
                    self.was_read.eq(self.listening),
                ]
                m.next = "hold"
                with m.If(self.listening):
                    m.next = "shift"

            with m.State("shift"), m.If(timer == 0):
                m.d.sync += [timer.eq(half), self.sclk.eq(~self.sclk)]
                with m.If(~self.sclk):
                    m.d.comb += calls.eq(bits_left != 0)
                    m.d.sync += [
                        bits_left.eq(bits_left - 1),
                        ones.eq(ones << 1),
                        zeros.eq(zeros << 1),
                    ]
                    with m.If(bits_left == 0):
                        m.d.sync += [timer.eq(self._hold), self.sclk.eq(0)]
                        m.next = "hold"

            with m.State("hold"), m.If(timer == 0):
                m.d.comb += self.done.eq(1)
                m.d.sync += self.cs_n.eq(1)
                m.next = "idle"

        self._gather(m, calls)
        return m

    def _gather(self, m: Module, calls: Signal) -> None:
        """Shifts bits into a word for each lane, and hands the words on one lane a cycle."""
        dout, point, take = self.dout, Signal.like(self.point), Signal()
        with m.If(self.began):
            m.d.sync += point.eq(self.point)
        m.d.sync += take.eq(delayed(m, calls)[PIN_CYCLES - 1 :].bit_select(point, 1))

        shape = data.ArrayLayout(chip.WORD_BITS, self._lanes)
        shifting, completed = Signal(shape, reset_less=True), Signal(shape, reset_less=True)
        bit, word_ended = Signal(range(chip.WORD_BITS)), Signal()
        m.d.sync += word_ended.eq(take & (bit == chip.WORD_BITS - 1))
        with m.If(take):
            m.d.sync += [shifting[n].eq(Cat(dout[n], shifting[n])) for n in range(self._lanes)]
            m.d.sync += bit.eq(bit + 1)

        word, pending = self.words.payload, Signal(self._lanes)
        word_in_chip, chip_in_lane = (
            Signal(range(chip.CHANNELS + 1)),
            Signal(range(self._chips_per_lane + 1)),
        )
        m.d.comb += [self.words.valid.eq(pending[0]), word.value.eq(completed[0])]
        chip_number, channel, is_status = (
            Signal.like(word.chip),
            Signal.like(word.channel),
            Signal(),
        )
        m.d.comb += [
            word.chip.eq(chip_number),
            word.channel.eq(channel),
            word.is_status.eq(is_status),
        ]
        with m.If(word_ended):
            m.d.sync += [
                bit.eq(0),
                completed.eq(shifting),
                pending.eq(-1),
                chip_number.eq(chip_in_lane),
                channel.eq(word_in_chip - 1),
                is_status.eq(word_in_chip == 0),
                word_in_chip.eq(word_in_chip + 1),
            ]
            with m.If(word_in_chip == chip.CHANNELS):
                m.d.sync += [word_in_chip.eq(0), chip_in_lane.eq(chip_in_lane + 1)]
        with m.Elif(pending[0]):
            m.d.sync += [
                completed.eq(completed.as_value() >> chip.WORD_BITS),
                pending.eq(pending >> 1),
                chip_number.eq(chip_number + self._chips_per_lane),
            ]
        with m.If(self.began):
            m.d.sync += chip_in_lane.eq(0)
