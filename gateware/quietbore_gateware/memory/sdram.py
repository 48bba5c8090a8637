"""A controller for 256 Mbit of 16-bit SDR SDRAM: 4 banks of 8192 rows of 512 columns.

The ULX3S carries an IS42S16160, MT48LC16M16, AS4C16M16 or the like. Their times are taken from
LiteDRAM's table of modules (litedram/modules.py).
"""

import enum
import math
from dataclasses import dataclass
from typing import Any

from amaranth import Array, Cat, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from quietbore_gateware.lib.streams import taken
from quietbore_gateware.memory.port import MemoryPort, Request

BANKS = 4
BURST = 2  # a word is two columns, low half first
CAS_LATENCY = 2
MODE = CAS_LATENCY << 4 | 0b001  # sequential bursts of two, for reads and writes
MODE_CYCLES = 2
ALL_BANKS = 1 << 10
FIRST_REFRESHES = 8

# Consecutive rows lie in different banks.
Address = data.StructLayout({"column": 8, "bank": range(BANKS), "row": 13})


@dataclass(frozen=True)
class Timing:
    """In nanoseconds. The defaults suit the slowest of the parts."""

    rp: float = 20
    rcd: float = 20  # also keeps tRRD, since an access follows each ACTIVATE
    wr: float = 20
    ras: float = 44
    rc: float = 66
    rfc: float = 70
    refresh_interval: float = 64e6 / 8192  # also keeps the longest tRAS, by closing every row
    power_up: float = 200_000


class Command(enum.IntEnum):
    """RAS#, CAS# and WE#, from the high bit down."""

    SET_MODE = 0b000
    REFRESH = 0b001
    PRECHARGE = 0b010
    ACTIVATE = 0b011
    WRITE = 0b100
    READ = 0b101
    NOP = 0b111


class Sdram(wiring.Component):
    """Serves requests in order, a word every two cycles while they stay in open rows.

    Each bank keeps its last row open until the next refresh. A read from an open row is answered
    7 cycles after it is taken. Requests wait during start-up, refresh and a change of row.

    That latency counts one register outside on every pin, and a chip whose clock lags `sync` by
    part of a cycle. Read data has the rest of that cycle to arrive, so the lag should be small.

    Parameters
    ----------
    clock_hz : float
        The frequency of `sync`, and of the chip's clock.
    timing : Timing, optional
        The chip's times. The default suits the slowest of the parts.

    Members
    -------
    port : In(MemoryPort)
        Reads and writes of 32-bit words.
    cke, cs_n, ras_n, cas_n, we_n : Out(1)
        The command pins, at their levels on the wire.
    ba : Out(2)
        The bank.
    a : Out(13)
        The row or column.
    dqm : Out(2)
        The byte masks, high only during start-up.
    dq_o : Out(16)
        The data bus, as driven.
    dq_oe : Out(1)
        Drive the data bus.
    dq_i : In(16)
        The data bus, as read.
    """

    port: In(MemoryPort)
    cke: Out(1)
    cs_n: Out(1, init=1)
    ras_n: Out(1)
    cas_n: Out(1)
    we_n: Out(1)
    ba: Out(2)
    a: Out(13)
    dqm: Out(2, init=0b11)
    dq_o: Out(16)
    dq_oe: Out(1)
    dq_i: In(16)

    def __init__(self, *, clock_hz: float, timing: Timing | None = None) -> None:
        self._cycle_ns, self._timing = 1e9 / clock_hz, timing or Timing()
        super().__init__()

    def _cycles(self, nanoseconds: float) -> int:
        return max(math.ceil(nanoseconds / self._cycle_ns), 1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        timing, cycles, request = self._timing, self._cycles, self.port.request
        rp, rcd, rfc = cycles(timing.rp), cycles(timing.rcd), cycles(timing.rfc)
        ras = max(cycles(timing.ras), cycles(timing.rc) - rp)
        recovery = BURST - 1 + cycles(timing.wr)
        turnaround = CAS_LATENCY + BURST + 1  # with one cycle in which neither side drives

        command = Signal(Command, init=Command.NOP)
        m.d.comb += Cat(self.we_n, self.cas_n, self.ras_n).eq(command)
        m.d.sync += [command.eq(Command.NOP), self.cke.eq(1), self.cs_n.eq(0)]

        # Each of these forbids something for as many cycles as it has bits set.
        no_command = Signal(max(rp, rcd, rfc, BURST))
        no_close, no_write = Signal(max(ras, recovery)), Signal(turnaround)
        m.d.sync += [each.eq(each >> 1) for each in (no_command, no_close, no_write)]

        def forbid(what: Signal, spacing: int) -> None:
            m.d.sync += what.eq(what >> 1 | (1 << spacing - 1) - 1)

        def issue(what: Command, spacing: int, *, a: Any = 0, bank: Any = 0) -> None:
            m.d.sync += [command.eq(what), self.a.eq(a), self.ba.eq(bank)]
            forbid(no_command, spacing)

        # Free running, so that a refresh that had to wait does not delay the next.
        interval = math.floor(timing.refresh_interval / self._cycle_ns)
        power_up = cycles(timing.power_up)
        timer = Signal(range(max(interval, power_up) + 1), init=power_up)
        refresh_due = Signal()
        m.d.sync += timer.eq(timer - 1)
        with m.If(timer == 0):
            m.d.sync += [timer.eq(interval - 1), refresh_due.eq(1)]

        rows = Array(Signal(13, name=f"row_{bank}", reset_less=True) for bank in range(BANKS))
        opened = Signal(BANKS)
        held, holding, same_row = Signal(Request, reset_less=True), Signal(), Signal()
        place, offered = Address(held.address), Address(request.payload.address)
        is_open = opened.bit_select(place.bank, 1)
        m.d.comb += request.ready.eq(~holding)
        with m.If(taken(request)):
            m.d.sync += [
                held.eq(request.payload),
                holding.eq(1),
                same_row.eq(rows[offered.bank] == offered.row),
            ]

        refreshes = Signal(range(FIRST_REFRESHES + 1))
        free, may_close = ~no_command[0], ~no_close[0]
        with m.FSM():
            with m.State("power up"), m.If(refresh_due):
                issue(Command.PRECHARGE, rp, a=ALL_BANKS)
                m.next = "initialise"

            with m.State("initialise"), m.If(free):
                with m.If(refreshes == FIRST_REFRESHES):
                    issue(Command.SET_MODE, MODE_CYCLES, a=MODE)
                    m.d.sync += self.dqm.eq(0)
                    m.next = "serve"
                with m.Else():
                    issue(Command.REFRESH, rfc)
                    m.d.sync += refreshes.eq(refreshes + 1)

            with m.State("serve"), m.If(free):
                with m.If(refresh_due):
                    with m.If(may_close):
                        issue(Command.PRECHARGE, rp, a=ALL_BANKS)
                        m.d.sync += [opened.eq(0), refresh_due.eq(0)]
                        m.next = "refresh"
                with m.Elif(holding & ~is_open):
                    issue(Command.ACTIVATE, rcd, a=place.row, bank=place.bank)
                    forbid(no_close, ras)
                    m.d.sync += [is_open.eq(1), rows[place.bank].eq(place.row), same_row.eq(1)]
                with m.Elif(holding & ~same_row):
                    with m.If(may_close):
                        issue(Command.PRECHARGE, rp, bank=place.bank)
                        m.d.sync += is_open.eq(0)
                with m.Elif(holding & ~held.write):
                    issue(Command.READ, BURST, a=place.column << 1, bank=place.bank)
                    forbid(no_write, turnaround)
                    m.d.sync += holding.eq(0)
                with m.Elif(holding & ~no_write[0]):
                    issue(Command.WRITE, BURST, a=place.column << 1, bank=place.bank)
                    forbid(no_close, recovery)
                    m.d.sync += holding.eq(0)

            with m.State("refresh"), m.If(free):
                issue(Command.REFRESH, rfc)
                m.next = "serve"

        # `held` lasts one cycle beyond its command, which is enough for the second half.
        writing, wrote = command == Command.WRITE, Signal()
        m.d.comb += self.dq_oe.eq(writing | wrote)
        m.d.sync += [wrote.eq(writing), self.dq_o.eq(held.data.word_select(writing, 16))]

        response = self.port.response
        reads = Signal(1 + CAS_LATENCY + BURST)
        m.d.comb += response.valid.eq(reads[-1])
        m.d.sync += [
            reads.eq(Cat(command == Command.READ, reads)),
            response.payload.eq(Cat(response.payload[16:], self.dq_i)),
        ]
        return m
