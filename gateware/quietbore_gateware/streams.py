"""The payloads that components exchange, and small pieces that they all use."""

from types import SimpleNamespace
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, fifo, stream, wiring

from quietbore.protocol.frames import FULL_SCALE, MAX_CHANNELS, SAMPLE_BITS
from quietbore.protocol.registers import FPGA_STATUS, Access, Register

Count = signed(SAMPLE_BITS)  # one ADC reading


def sample_layout(**fields: Any) -> data.StructLayout:
    """One channel's part of a frame. Channels come in order, and `last` ends the frame."""
    return data.StructLayout({"raw": Count, "channel": range(MAX_CHANNELS), "last": 1, **fields})


# `trigger` is the same for a whole frame: the trigger line at first, later a volume's start.
Triggered = sample_layout(trigger=1)
Centred = sample_layout(centred=Count)
Corrected = sample_layout(corrected=Count, skipped=1)
# How far a centred sample lies from the template, in counts. Channel 0 `opens` a frame.
Misfit = data.StructLayout({"error": signed(SAMPLE_BITS + 1), "opens": 1})


def register_ports(registers: list[Register]) -> wiring.Signature:
    """An output for each register, under its name in lower case."""
    return wiring.Signature(
        {
            each.name.lower(): wiring.Out(range(min(each.low, 0), each.high + 1), init=each.default)
            for each in registers
        }
    )


SETTINGS = [each for each in Register if each.writable and not each.on_mcu]
READINGS = [each for each in Register if each.access is Access.FIXED and not each.on_mcu]
READINGS += FPGA_STATUS
Settings = register_ports(SETTINGS)
Readings = register_ports(READINGS)


def saturate(value: Value) -> Value:
    """A wider signed value, held at the rails of a Count."""
    excess = value[SAMPLE_BITS - 1 :]
    rail = Cat((~value[-1]).replicate(SAMPLE_BITS - 1), value[-1])
    return Mux(excess.all() | ~excess.any(), value[:SAMPLE_BITS], rail).as_signed()


def at_rail(count: Value) -> Value:
    return (count == FULL_SCALE) | (count == -FULL_SCALE - 1)


def round_off(value: Value, bits: int) -> Value:
    """Drop low bits, to the nearest and upward on a tie."""
    return (value + Const(1 << (bits - 1))).shift_right(bits)


def taken(port: stream.Interface) -> Value:
    """Whether a payload moves in this cycle."""
    return port.valid & port.ready


def copy_position(target: data.View, source: data.View) -> list[Any]:
    """Assignments that pass on the fields which every sample layout has."""
    return [getattr(target, name).eq(getattr(source, name)) for name in ("raw", "channel", "last")]


class Queue(wiring.Component):
    """A FIFO with typed streams. Its `ready` and `valid` come from registers, so it also cuts
    timing paths. Latency is one cycle up to 16 entries (LUT RAM), and two above (block RAM).
    """

    def __init__(self, shape: Any, depth: int) -> None:
        self._depth = depth
        port = stream.Signature(shape)
        super().__init__(
            {"i": wiring.In(port), "o": wiring.Out(port), "level": wiring.Out(range(depth + 1))}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        kind = fifo.SyncFIFO if self._depth <= 16 else fifo.SyncFIFOBuffered
        m.submodules.fifo = queue = kind(width=len(Value.cast(self.i.payload)), depth=self._depth)
        m.d.comb += [
            queue.w_data.eq(self.i.payload),
            queue.w_en.eq(self.i.valid),
            self.i.ready.eq(queue.w_rdy),
            self.o.payload.eq(queue.r_data),
            self.o.valid.eq(queue.r_rdy),
            queue.r_en.eq(self.o.ready),
            self.level.eq(queue.level),
        ]
        return m


class Stages:
    """Builds a pipeline whose registers all move together while `advance` is high."""

    def __init__(self, m: Module, valid: Value, advance: Value) -> None:
        self._m, self._advance, self.valid = m, advance, valid

    def step(self, **values: Any) -> SimpleNamespace:
        """Register `values` for one cycle, and return them under the same names."""
        held = {name: Signal.like(v, name=name, reset_less=True) for name, v in values.items()}
        valid = Signal()
        with self._m.If(self._advance):
            self._m.d.sync += valid.eq(self.valid)
            self._m.d.sync += [held[name].eq(value) for name, value in values.items()]
        self.valid = valid
        return SimpleNamespace(**held)

    @property
    def leaving(self) -> Value:
        """Whether the newest stage hands on a payload in this cycle."""
        return self.valid & self._advance
