"""Several streams into one."""

from typing import Any

from amaranth import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out


class Merge(wiring.Component):
    """Passes on the lowest-numbered input that is valid, a cycle later, one in two cycles.

    Parameters
    ----------
    shape : shape-like
        The payload.
    inputs : int
        How many streams to merge.

    Members
    -------
    i : In(stream of shape).array(inputs)
        All of them wait while `o` holds a payload.
    o : Out(stream of shape)
        The merged stream.
    """

    def __init__(self, shape: Any, inputs: int) -> None:
        port = stream.Signature(shape)
        super().__init__({"i": In(port).array(inputs), "o": Out(port)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        with m.If(self.o.valid):
            m.d.sync += self.o.valid.eq(~self.o.ready)
        for source in self.i:
            with m.Elif(source.valid):
                m.d.comb += source.ready.eq(1)
                m.d.sync += [self.o.valid.eq(1), self.o.payload.eq(source.payload)]
        return m
