"""Keeping electrode offset and drift out of the template."""

from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.arithmetic import BASELINE_FRACTION, BASELINE_GEAR
from quietbore.protocol.registers import MAX_BASELINE_SHIFT
from quietbore_gateware.layouts import Centred, Count, Settings, Triggered, copy_position
from quietbore_gateware.lib.fixed_point import round_off, saturate
from quietbore_gateware.lib.pipeline import Stages

Level = signed(Count.width + BASELINE_FRACTION)
POLES = ("fast", "middle", "slow")


class BaselineRemover(wiring.Component):
    """Adds `centred`: each sample less its channel's baseline.

    Three one-pole low-passes are in series. Under a steady drift each lags the one before by the
    same amount, so 3 * middle - 2 * slow does not lag at all, and it falls as 1/f^2 in the
    artifact's band. The time constant starts at the square root of its setting and doubles up to
    it, so the baseline is found at once, but does not chase an artifact that is there at the start.
    Each pole stays between its input and its last value and cannot wrap.

    A sample a cycle, with a latency of four. A frame must have left before the next enters.
    """

    def __init__(self, *, channels: int) -> None:
        self._channels = channels
        super().__init__(
            {
                "settings": In(Settings),
                "i": In(stream.Signature(Triggered)),
                "o": Out(stream.Signature(Centred)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        poles = data.StructLayout(dict.fromkeys(POLES, Level))
        m.submodules.state = state = memory.Memory(shape=poles, depth=self._channels, init=[])
        load, store = state.read_port(), state.write_port()
        age = Signal(range((BASELINE_GEAR << MAX_BASELINE_SHIFT) + 1))
        shift = Signal(range(MAX_BASELINE_SHIFT + 1))

        advance = self.o.ready | ~self.o.valid
        stages = Stages(m, self.i.valid, advance)
        m.d.comb += [
            self.i.ready.eq(advance),
            load.addr.eq(self.i.payload.channel),
            load.en.eq(advance),
        ]
        read = stages.step(sample=self.i.payload)

        old = Signal(poles)
        level = read.sample.raw.shift_left(BASELINE_FRACTION)
        m.d.comb += [old[pole].eq(Mux(age == 0, level, load.data[pole])) for pole in POLES]
        loaded = stages.step(sample=read.sample, old=old)

        old = loaded.old
        compared = stages.step(
            sample=loaded.sample,
            old=old,
            fast=loaded.sample.raw.shift_left(BASELINE_FRACTION) - old.fast,
            middle=old.fast - old.middle,
            slow=old.middle - old.slow,
        )
        # 3 * middle - 2 * slow, from the difference that is already at hand.
        baseline = round_off(compared.old.middle + compared.slow.shift_left(1), BASELINE_FRACTION)
        moved = stages.step(
            sample=compared.sample,
            old=compared.old,
            baseline=baseline,
            **{pole: getattr(compared, pole) >> shift for pole in POLES},
        )

        m.d.comb += [store.data[pole].eq(moved.old[pole] + getattr(moved, pole)) for pole in POLES]
        m.d.comb += [
            store.addr.eq(moved.sample.channel),
            store.en.eq(stages.leaving),
            *copy_position(self.o.payload, moved.sample),
            self.o.payload.centred.eq(saturate(moved.sample.raw - moved.baseline)),
            self.o.valid.eq(stages.valid),
        ]

        warming = (age == 0) | (shift < self.settings.baseline_shift)
        with m.If(stages.leaving & moved.sample.last & warming):
            m.d.sync += [age.eq(age + 1), shift.eq(shift + ((age >> shift) >= BASELINE_GEAR))]
            with m.If(age == 0):
                m.d.sync += shift.eq(self.settings.baseline_shift.shift_right(1))
        return m
