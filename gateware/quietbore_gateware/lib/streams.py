"""Handshakes and FIFOs for typed streams."""

from typing import Any

from amaranth import Module, Value
from amaranth.lib import fifo, stream, wiring


def taken(port: stream.Interface) -> Value:
    """Whether a payload moves in this cycle."""
    return port.valid & port.ready


class Queue(wiring.Component):
    """A FIFO with typed streams.

    Its `ready` and `valid` come from registers, so it also cuts timing paths. Latency is one cycle
    up to 16 entries (LUT RAM), and two above (block RAM).

    Parameters
    ----------
    shape : shape-like
        The payload.
    depth : int
        Entries.

    Members
    -------
    i : In(stream of shape)
        Stalls while the FIFO is full.
    o : Out(stream of shape)
        The oldest entry.
    level : Out(range(depth + 1))
        Entries held.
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
        wiring.connect(m, wiring.flipped(self.i), queue.w_stream)
        wiring.connect(m, queue.r_stream, wiring.flipped(self.o))
        m.d.comb += self.level.eq(queue.level)
        return m


class AsyncQueue(wiring.Component):
    """A FIFO that carries a typed stream from one clock domain to another.

    A payload appears at `o` within three cycles of `o_domain`. Only `i_domain`'s reset empties it.

    Parameters
    ----------
    shape : shape-like
        The payload.
    depth : int
        Entries, a power of two.
    i_domain, o_domain : str
        The clock domains of `i` and of `o`.

    Members
    -------
    i : In(stream of shape)
        Stalls while the FIFO is full.
    o : Out(stream of shape)
        The oldest entry.
    """

    def __init__(self, shape: Any, depth: int, i_domain: str, o_domain: str) -> None:
        self._depth, self._i_domain, self._o_domain = depth, i_domain, o_domain
        super().__init__(
            {"i": wiring.In(stream.Signature(shape)), "o": wiring.Out(stream.Signature(shape))}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.fifo = queue = fifo.AsyncFIFO(
            width=len(Value.cast(self.i.payload)),
            depth=self._depth,
            w_domain=self._i_domain,
            r_domain=self._o_domain,
            exact_depth=True,
        )
        wiring.connect(m, wiring.flipped(self.i), queue.w_stream)
        wiring.connect(m, queue.r_stream, wiring.flipped(self.o))
        return m
