"""Keeping electrode offset and drift out of the template."""

from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.arithmetic import BASELINE_FRACTION, BASELINE_GEAR
from quietbore.protocol.registers import MAX_BASELINE_SHIFT
from quietbore_gateware.layouts import AdcSample, Centred, Settings, Triggered, copy_position
from quietbore_gateware.lib.fixed_point import round_off, saturate
from quietbore_gateware.lib.pipeline import Pipeline

Level = signed(AdcSample.width + BASELINE_FRACTION)
POLES = ("fast", "middle", "slow")


class BaselineRemover(wiring.Component):
    """Adds `centred`: each sample less its channel's baseline.

    Three one-pole low-passes are in series. Under a steady drift each lags the one before by the
    same amount, so 3 * middle - 2 * slow does not lag at all, and it falls as 1/f^2 in the
    artifact's band. The time constant starts at the square root of its setting and doubles up to
    it, so the baseline is found at once, but does not chase an artifact that is there at the start.
    Each pole stays between its input and its last value and cannot wrap.

    A sample a cycle, with a latency of four. A frame must have left before the next enters.

    Parameters
    ----------
    channels : int
        The most channels in a frame.

    Members
    -------
    settings : In(Settings)
        Reads BASELINE_SHIFT: the time constant is 2 ** BASELINE_SHIFT samples.
    i : In(stream of Triggered)
        Raw samples. It stalls whenever `o` does.
    o : Out(stream of Centred)
        The same samples, with `centred` added.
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
        pipeline = Pipeline(m, self.i.valid, advance)
        m.d.comb += [
            self.i.ready.eq(advance),
            load.addr.eq(self.i.payload.channel),
            load.en.eq(advance),
        ]
        read = pipeline.step(sample=self.i.payload)

        old = Signal(poles)
        level = read.sample.raw.shift_left(BASELINE_FRACTION)
        m.d.comb += [old[pole].eq(Mux(age == 0, level, load.data[pole])) for pole in POLES]
        loaded = pipeline.step(sample=read.sample, old=old)

        old = loaded.old
        compared = pipeline.step(
            sample=loaded.sample,
            old=old,
            fast=loaded.sample.raw.shift_left(BASELINE_FRACTION) - old.fast,
            middle=old.fast - old.middle,
            slow=old.middle - old.slow,
        )
        # 3 * middle - 2 * slow, from the difference that is already at hand.
        baseline = round_off(compared.old.middle + compared.slow.shift_left(1), BASELINE_FRACTION)
        scaled = pipeline.step(
            sample=compared.sample,
            old=compared.old,
            baseline=baseline,
            **{pole: getattr(compared, pole) >> shift for pole in POLES},
        )

        m.d.comb += [
            store.data[pole].eq(scaled.old[pole] + getattr(scaled, pole)) for pole in POLES
        ]
        m.d.comb += [
            store.addr.eq(scaled.sample.channel),
            store.en.eq(pipeline.leaving),
            *copy_position(self.o.payload, scaled.sample),
            self.o.payload.centred.eq(saturate(scaled.sample.raw - scaled.baseline)),
            self.o.valid.eq(pipeline.valid),
        ]

        lengthening = (age == 0) | (shift < self.settings.baseline_shift)
        with m.If(pipeline.leaving & scaled.sample.last & lengthening):
            m.d.sync += [age.eq(age + 1), shift.eq(shift + ((age >> shift) >= BASELINE_GEAR))]
            with m.If(age == 0):
                m.d.sync += shift.eq(self.settings.baseline_shift.shift_right(1))
        return m
