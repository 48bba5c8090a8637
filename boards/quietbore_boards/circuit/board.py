"""A board's circuit in SKiDL: how it is described, checked and read back."""

import contextlib
import functools
import logging
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from quietbore_boards.circuit.catalogue import Kind, capacitor


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    logger_class = logging.getLoggerClass()
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
        logging.setLoggerClass(logger_class)


# On import SKiDL opens log files in the working folder, warns that KiCad is absent, and gives every
# later logger a class of its own, which breaks numba's.
with tempfile.TemporaryDirectory() as _folder, contextlib.chdir(_folder), _quiet():
    import skidl

    skidl.logger.stop_log_file_output()


@dataclass(frozen=True)
class Component:
    ref: str
    kind: Kind
    section: str
    nets: dict[int, str]  # by pin number, without the open pins

    def net(self, name: str) -> str:
        return next(net for pin, net in self.nets.items() if self.kind.pins[pin][0] == name)


class Board:
    """Nets are named by strings, and "" leaves a pin open on purpose.

    `supplied` are the rails that arrive by a connector, and `rails` those made on the board.
    """

    def __init__(
        self, name: str, title: str, *, supplied: Sequence[str], rails: Sequence[str] = ()
    ) -> None:
        self.name, self.title, self.rails = name, title, {*supplied, *rails}
        self.section = ""  # the heading under which the next parts are drawn
        self._circuit = skidl.Circuit()
        self._circuit.no_files = True
        self._nets: dict[str, Any] = {"": self._circuit.NC}
        self._parts: list[tuple[Any, Kind, str]] = []
        for rail in supplied:
            self._net(rail).drive = skidl.POWER

    def chip(self, kind: Kind, **nets: str) -> None:
        """A part whose pins are given by name."""
        if unknown := set(nets) - {name for name, _ in kind.pins.values()}:
            raise ValueError(f"{kind.label} has no pin {', '.join(sorted(unknown))}")
        self._add(kind, {pin: nets[name] for pin, (name, _) in kind.pins.items() if name in nets})

    def part(self, kind: Kind, *nets: str, ref: str | None = None) -> None:
        """A part whose pins are given in order."""
        self._add(kind, dict(zip(kind.pins, nets, strict=True)), ref)

    def decouple(self, rail: str, ground: str, *farads: float) -> None:
        for each in farads:
            self.part(capacitor(each), rail, ground)

    @functools.cached_property
    def components(self) -> dict[str, Component]:
        """The finished board, as SKiDL has connected it."""
        return {
            part.ref: Component(
                part.ref,
                kind,
                section,
                {int(pin.num): pin.net.name for pin in part.pins if pin.is_connected()},
            )
            for part, kind, section in self._parts
        }

    def violations(self) -> list[str]:
        """The errors and warnings of SKiDL's electrical rule check."""
        found: list[str] = []

        def keep(record: logging.LogRecord) -> bool:
            if record.levelno >= logging.WARNING:
                found.append(record.getMessage())
            return False

        skidl.erc_logger.addFilter(keep)
        try:
            self._circuit.ERC()
        finally:
            skidl.erc_logger.removeFilter(keep)
        return sorted(found)

    def netlist(self) -> str:
        """In KiCad's format, an item to a line, without the date and the source's lines."""
        with _quiet():
            text = str(self._circuit.generate_netlist(tool=skidl.KICAD9, do_backup=False))
        text = re.sub(r"\s*\n {5,}", " ", text).replace(" \n", "\n")
        text = re.sub(
            r'\s*\((?:date|source) ".*?"\)| \(field \(name "SKiDL Line"\) ".*?"\)', "", text
        )
        return text.strip() + "\n"

    def _net(self, name: str) -> Any:
        if name not in self._nets:
            self._nets[name] = skidl.Net(name, circuit=self._circuit)
        return self._nets[name]

    def _add(self, kind: Kind, nets: dict[int, str], ref: str | None = None) -> None:
        pins = [
            skidl.Pin(num=number, name=name, func=skidl.Pin.types[function])
            for number, (name, function) in kind.pins.items()
        ]
        template = skidl.Part(
            name=kind.number,
            tool=skidl.SKIDL,
            dest=skidl.TEMPLATE,
            ref_prefix=kind.prefix,
            pins=pins,
        )
        part = template(circuit=self._circuit, value=kind.label, footprint=kind.footprint)
        if ref:
            part.ref = ref
        part.tag = part.ref
        for pin in part.pins:
            if int(pin.num) in nets:
                self._net(nets[int(pin.num)]).connect(pin)
        self._parts.append((part, kind, self.section))
