"""The whole setup, and how it is read from a TOML file or a mapping."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from quietbore.config.beats import BeatSettings
from quietbore.config.channels import ChannelSettings
from quietbore.config.declaration import Table, all_settings, dotted, settings_of, subtables_of
from quietbore.config.gradient import GradientSettings
from quietbore.config.input import InputSettings
from quietbore.config.output import OutputSettings
from quietbore.config.pulse import PulseSettings
from quietbore.config.pump import PumpSettings
from quietbore.config.rack import RackSettings
from quietbore.config.stream import StreamSettings
from quietbore.config.toml import read_toml
from quietbore.core.layout import Layout
from quietbore.util.errors import QuietboreError
from quietbore.util.suggest import nearest

VERSION = 1

_T = TypeVar("_T", bound=Table)


@dataclass(frozen=True)
class Setup(Table):
    """Every setting, with a field for each table of the setup file."""

    channels: ChannelSettings = field(default_factory=ChannelSettings)
    gradient: GradientSettings = field(default_factory=GradientSettings)
    beats: BeatSettings = field(default_factory=BeatSettings)
    pump: PumpSettings = field(default_factory=PumpSettings)
    pulse: PulseSettings = field(default_factory=PulseSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    rack: RackSettings = field(default_factory=RackSettings)
    stream: StreamSettings = field(default_factory=StreamSettings)
    input: InputSettings = field(default_factory=InputSettings)

    def output_layout(self, layout: Layout) -> Layout:
        """The input's `layout` at the output rate."""
        return replace(layout, rate=self.output.rate_for(layout.rate))

    def at_rate(self, rate: float | None) -> Setup:
        """This setup with another output rate, in Hz, if one is given."""
        if rate is None:
            return self
        return replace(self, output=replace(self.output, rate=rate))


def load_setup(source: str | os.PathLike[str] | Mapping[str, Any] | None) -> Setup:
    """Read and check a setup.

    Parameters
    ----------
    source
        The path of a TOML file, a mapping, or None for the defaults. A mapping holds nested
        tables, dotted keys such as ``{"pulse.method": "ica"}``, or both. Tuples and arrays may
        stand for lists, paths for text, and NumPy's scalars for Python's.

    Returns
    -------
    Setup
        With the default of every setting that `source` leaves out.

    Raises
    ------
    QuietboreError
        For an unknown key or an impossible value. It names the key, and the nearest right one.
    """
    if source is None:
        return Setup()
    if isinstance(source, Mapping):
        return setup_from(source)
    if not isinstance(source, str | os.PathLike):
        raise QuietboreError(
            f"a setup is the path of a TOML file or a mapping, not {type(source).__name__}"
        )
    values = read_toml(Path(source))
    try:
        return setup_from(values)
    except QuietboreError as error:
        raise QuietboreError(f"{source}: {error}") from error


def setup_from(values: Mapping[str, Any]) -> Setup:
    """The setup with these values, in nested tables or under dotted keys."""
    entries = dict(values)
    version = entries.pop("version", VERSION)
    if isinstance(version, bool) or not isinstance(version, Integral):
        raise QuietboreError(f"version is {version!r}; it must be a whole number, without quotes")
    if int(version) != VERSION:
        raise QuietboreError(f"version is {version!r}; this release reads version {VERSION}")
    return _build(Setup, entries.items())


def _build(table: type[_T], entries: Iterable[tuple[Any, Any]]) -> _T:
    settings, subtables = settings_of(table), subtables_of(table)
    values: dict[str, Any] = {}
    inner: dict[str, list[tuple[Any, Any]]] = {name: [] for name in subtables}
    for key, value in entries:
        name, dot, rest = str(key).partition(".")
        full = dotted(table, name)
        if dot:
            value = {rest: value}
        if name in subtables:
            if not isinstance(value, Mapping):
                raise QuietboreError(f"{full} must be a table, headed [{full}]")
            inner[name] += value.items()
        elif name not in settings:
            raise QuietboreError(f"unknown setting {full!r}{_suggestion(table, name)}")
        elif name in values:
            raise QuietboreError(f"{full} is given twice")
        else:
            values[name] = value
    return table(**values, **{name: _build(subtables[name], inner[name]) for name in subtables})


def _suggestion(table: type[Table], name: str) -> str:
    # A key that lacks its table's heading is best answered with its full name.
    if keys := [repr(declared.key) for declared in all_settings(table) if declared.name == name]:
        return f"; did you mean {' or '.join(keys)}?"
    return nearest(name, [*settings_of(table), *subtables_of(table)])
