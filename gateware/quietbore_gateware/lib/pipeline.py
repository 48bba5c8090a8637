"""Pipelines that stall as a whole."""

from types import SimpleNamespace
from typing import Any

from amaranth import Module, Signal, Value


class Pipeline:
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
