"""Handshakes and FIFOs for typed streams."""

from typing import Any

from amaranth import Module, Value
from amaranth.lib import fifo, stream, wiring


def taken(port: stream.Interface) -> Value:
    """Whether a payload moves in this cycle."""
    return port.valid & port.ready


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
