"""What the status words say about each chip."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.frames import MAX_CHANNELS
from quietbore_gateware.front_end.ads1299 import chip
from quietbore_gateware.front_end.ads1299.capture import Words

Status = data.StructLayout({"gpio": 4, "negative_off": 8, "positive_off": 8, "header": 4})


class StatusMonitor(wiring.Component):
    """Checks each chip's status word.

    A chip is missing if the word is all zeros or all ones, and has slipped (lost bit alignment) if
    it is wrong in another way. The first chip is also missing while its DRDY is `overdue`.

    The outputs follow a status word by three cycles at most.

    Parameters
    ----------
    chips : int
        The chips in all lanes.

    Members
    -------
    words : In(Words)
        The captured words, of which it reads the status words.
    channels : In(range(MAX_CHANNELS + 1))
        The channels in use.
    overdue : In(1)
        DRDY failed to come.
    begin : In(1)
        Pulse for a new acquisition: clears `slipped`.
    fault : Out(1)
        A chip in use has a bad status word, or `channels` needs more chips than there are.
    inputs : Out(range(MAX_CHANNELS + 1))
        The channels before the first chip with a bad status word.
    missing : Out(chips)
        A bit for each chip in use that is missing now.
    slipped : Out(chips)
        A bit for each chip in use that has slipped since `begin`.
    leads_off : Out(8 bits for each chip)
        A bit for each electrode that is off.
    """

    def __init__(self, *, chips: int) -> None:
        self._chips = chips
        super().__init__(
            {
                "words": In(Words),
                "channels": In(range(MAX_CHANNELS + 1)),
                "overdue": In(1),
                "begin": In(1),
                "fault": Out(1),
                "inputs": Out(range(MAX_CHANNELS + 1)),
                "missing": Out(chips),
                "slipped": Out(chips),
                "leads_off": Out(data.ArrayLayout(chip.CHANNELS, chips)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        word = self.words.payload
        status = Status(word.value)
        arrived, number = Signal(), Signal.like(word.chip)
        is_valid, is_silent, leads_off = Signal(), Signal(), Signal(chip.CHANNELS)
        no_drdy = self.overdue & (word.chip == 0)
        m.d.sync += [
            arrived.eq(self.words.valid & word.is_status),
            number.eq(word.chip),
            is_valid.eq((status.header == chip.STATUS_HEADER) & ~no_drdy),
            is_silent.eq(word.value.all() | ~word.value.any() | no_drdy),
            leads_off.eq(Mux(status.header == chip.STATUS_HEADER, status.positive_off, 0)),
        ]

        valid_status, silent, in_use = Signal(self._chips), Signal(self._chips), Signal(self._chips)
        for n in range(self._chips):
            m.d.sync += in_use[n].eq(self.channels > n * chip.CHANNELS)
            with m.If(arrived & (number == n)):
                m.d.sync += [
                    valid_status[n].eq(is_valid),
                    silent[n].eq(is_silent),
                    self.leads_off[n].eq(leads_off),
                ]
                with m.If(in_use[n] & ~is_valid & ~is_silent):
                    m.d.sync += self.slipped[n].eq(1)
        with m.If(self.begin):
            m.d.sync += self.slipped.eq(0)

        with m.Switch(Cat(valid_status, 0)):
            for n in range(self._chips + 1):
                with m.Case("-" * (self._chips - n) + "0" + "1" * n):
                    m.d.sync += self.inputs.eq(n * chip.CHANNELS)
        too_many = self.channels > self._chips * chip.CHANNELS
        m.d.sync += self.fault.eq((in_use & ~valid_status).any() | too_many)
        m.d.comb += self.missing.eq(in_use & silent)
        return m
