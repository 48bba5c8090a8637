"""The FT232H in asynchronous 245 FIFO mode. Times are from its datasheet (FT_000288, table 4.2)."""

import math
from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

LINK_RATE = 8_000_000  # bytes a second at 100 MHz: one in 120 ns, less 4% for the host's commands

STROBE_NS = 30  # T4 and T10: the shortest pulse on RD# or WR#
RESPONSE_NS = 14  # T1, T3 and T6: the longest that the chip takes to answer an edge
WIRING_NS = 5  # allowed for pads, wires and unequal edges
SYNCHRONISER_CYCLES = 2


class Ft245(wiring.Component):
    """Moves bytes from `i` to the host and from the host to `o`, in the domain `usb`.

    When both directions are ready they take turns, and one that stalls never holds up the
    other. Every pin needs one register in `usb` outside, which the I/O cell gives. That is the
    outputs' only register, and the first stage of the inputs' synchronisers.

    Parameters
    ----------
    clock_hz : float
        The frequency of `usb`.

    Members
    -------
    i : In(stream of 8 bits)
        Bytes for the host. It stalls while the chip is full.
    o : Out(stream of 8 bits)
        Bytes from the host. While it stalls, they wait in the chip.
    data_i : In(8)
        The data bus, as read.
    data_o : Out(8)
        The data bus, as driven.
    data_oe : Out(1)
        Drive the data bus.
    rxf_n, txe_n : In(1)
        RXF# and TXE#: low when the chip has a byte, and room for one. Asynchronous.
    rd_n, wr_n : Out(1)
        The strobes RD# and WR#.
    """

    i: In(stream.Signature(8))
    o: Out(stream.Signature(8))
    data_i: In(8)
    data_o: Out(8)
    data_oe: Out(1)
    rxf_n: In(1, init=1)
    txe_n: In(1, init=1)
    rd_n: Out(1, init=1)
    wr_n: Out(1, init=1)

    def __init__(self, *, clock_hz: float) -> None:
        self._strobe = math.ceil((STROBE_NS + WIRING_NS) * clock_hz / 1e9)
        # Until then, RXF# and TXE# may still speak of the byte that has just moved.
        self._settle = math.ceil((RESPONSE_NS + WIRING_NS) * clock_hz / 1e9)
        self._settle += SYNCHRONISER_CYCLES + 1
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        empty, full = Signal(init=1), Signal(init=1)
        offered = Signal()  # registered, as the way from here to the pins takes most of a cycle
        m.d.usb += [empty.eq(self.rxf_n), full.eq(self.txe_n), offered.eq(self.i.valid)]

        timer, read_last = Signal(range(max(self._strobe, self._settle))), Signal()
        m.d.usb += [timer.eq(timer - 1), self.i.ready.eq(0)]
        with m.If(self.o.ready):
            m.d.usb += self.o.valid.eq(0)

        # What the pins have now. The ports give what they take at the next edge.
        data, driven = Signal(8), Signal()
        m.d.usb += [data.eq(self.data_o), driven.eq(self.data_oe)]
        m.d.comb += [self.data_o.eq(data), self.data_oe.eq(driven)]

        with m.FSM(domain="usb"):
            with m.State("idle"):
                # The bus is driven, or released, at least a cycle before a strobe.
                writable, readable = offered & ~full, ~empty & ~self.o.valid
                m.d.comb += [self.data_o.eq(self.i.payload), self.data_oe.eq(offered)]
                m.d.usb += timer.eq(self._strobe - 1)
                with m.If(readable & ~(writable & read_last)):
                    m.d.comb += self.data_oe.eq(0)
                    m.next = "release"
                with m.Elif(writable & driven):
                    m.d.comb += self.wr_n.eq(0)
                    m.d.usb += [self.i.ready.eq(1), read_last.eq(0)]
                    m.next = "strobe"

            with m.State("release"):
                m.d.comb += self.rd_n.eq(0)
                m.d.usb += [read_last.eq(1), timer.eq(self._strobe - 1)]
                m.next = "strobe"

            with m.State("strobe"):
                with m.If(timer != 0):
                    m.d.comb += [self.rd_n.eq(~read_last), self.wr_n.eq(read_last)]
                with m.Else():
                    m.d.usb += timer.eq(self._settle - 1)
                    with m.If(read_last):
                        # The data was steady a cycle ago, so it needs no synchroniser.
                        m.d.usb += [self.o.payload.eq(self.data_i), self.o.valid.eq(1)]
                    m.next = "settle"

            with m.State("settle"), m.If(timer == 0):
                m.d.comb += self.data_oe.eq(0)
                m.next = "idle"
        return m
