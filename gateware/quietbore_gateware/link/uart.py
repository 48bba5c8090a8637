"""The serial line to the microcontroller: eight data bits, no parity, one stop bit."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

FRAME_BITS = 10
MIN_CYCLES = 8  # in a bit
BAUD_TOLERANCE = 0.01


class Uart(wiring.Component):
    """Sends `i` on `tx` with no gaps, and gives what comes on `rx` to `o`.

    Each bit is read at its middle, and a byte is offered at the middle of its stop bit. A start
    bit that does not last and a byte with no stop bit are ignored, so a line held low gives
    nothing. The line cannot wait: a byte is lost if the one before it is still at `o`.

    Parameters
    ----------
    clock_hz : float
        The frequency of `sync`.
    baud : float
        Bits a second. The clock must make it within 1%, with 8 cycles or more in a bit.

    Members
    -------
    i : In(stream of 8 bits)
        Bytes to send. It waits until the last stop bit has ended.
    o : Out(stream of 8 bits)
        Bytes received.
    rx : In(1)
        The line in, asynchronous.
    tx : Out(1)
        The line out.
    """

    i: In(stream.Signature(8))
    o: Out(stream.Signature(8))
    rx: In(1, init=1)
    tx: Out(1, init=1)

    def __init__(self, *, clock_hz: float, baud: float) -> None:
        self._bit_cycles = round(clock_hz / baud)
        if (
            self._bit_cycles < MIN_CYCLES
            or abs(clock_hz / self._bit_cycles / baud - 1) > BAUD_TOLERANCE
        ):
            raise ValueError(f"a clock of {clock_hz:.0f} Hz cannot make {baud:.0f} baud")
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self._transmit(m)
        self._receive(m)
        return m

    def _transmit(self, m: Module) -> None:
        timer, bits_left, shifter = (
            Signal(range(self._bit_cycles)),
            Signal(range(FRAME_BITS)),
            Signal(8),
        )
        with m.If(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Elif(bits_left != 0):
            m.d.sync += Cat(self.tx, shifter).eq(Cat(shifter, 1))
            m.d.sync += [timer.eq(self._bit_cycles - 1), bits_left.eq(bits_left - 1)]
        with m.Else():
            m.d.comb += self.i.ready.eq(1)
            with m.If(self.i.valid):
                m.d.sync += [self.tx.eq(0), shifter.eq(self.i.payload)]
                m.d.sync += [timer.eq(self._bit_cycles - 1), bits_left.eq(FRAME_BITS - 1)]

    def _receive(self, m: Module) -> None:
        line, previous_line = Signal(), Signal()
        m.submodules.rx = FFSynchronizer(self.rx, line)
        m.d.sync += previous_line.eq(line)
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        timer, bits_left, shifter = (
            Signal(range(self._bit_cycles)),
            Signal(range(FRAME_BITS + 1)),
            Signal(8),
        )
        with m.If(bits_left == 0):
            with m.If(previous_line & ~line):
                m.d.sync += [timer.eq(self._bit_cycles // 2 - 1), bits_left.eq(FRAME_BITS)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [
                timer.eq(self._bit_cycles - 1),
                bits_left.eq(bits_left - 1),
                shifter.eq(Cat(shifter[1:], line)),
            ]
            with m.If((bits_left == FRAME_BITS) & line):
                m.d.sync += bits_left.eq(0)
            with m.If((bits_left == 1) & line & (self.o.ready | ~self.o.valid)):
                m.d.sync += [self.o.payload.eq(shifter), self.o.valid.eq(1)]
