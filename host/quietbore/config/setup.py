"""The setup file: every setting, as TOML tables."""

from __future__ import annotations

import contextlib
import difflib
import math
import os
import re
import tomllib
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from quietbore.config.beats import BeatSettings
from quietbore.config.gradient import GradientSettings
from quietbore.config.pulse import PulseSettings
from quietbore.config.rack import RackSettings
from quietbore.config.stream import StreamSettings
from quietbore.core.layout import Layout, Role
from quietbore.util.errors import QuietboreError
from quietbore.util.suggest import nearest
from quietbore.util.text import read_text

VERSION = 1
DEFAULT_RATE = 500.0
LOWEST_RATE = 100.0

_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "quoted text"}


@dataclass(frozen=True)
class ChannelSettings:
    """The [channels] table: every channel's name in order, and which of them is the ECG."""

    names: tuple[str, ...] = ()
    ecg: str = ""
    eeg: tuple[str, ...] = ()
    loops: tuple[str, ...] = ()
    eog: tuple[str, ...] = ()
    emg: tuple[str, ...] = ()
    stimulus: tuple[str, ...] = ()
    other: tuple[str, ...] = ()

    def roles(self) -> dict[str, Role]:
        """The role of each channel that is given one here."""
        named = {
            Role.EEG: self.eeg,
            Role.ECG: (self.ecg,) if self.ecg else (),
            Role.LOOP: self.loops,
            Role.EOG: self.eog,
            Role.EMG: self.emg,
            Role.STIMULUS: self.stimulus,
            Role.OTHER: self.other,
        }
        roles: dict[str, Role] = {}
        for role, names in named.items():
            for name in names:
                if roles.setdefault(name, role) is not role:
                    raise QuietboreError(
                        f"channels gives {name!r} two roles: {roles[name]}, {role}"
                    )
        return roles

    def __post_init__(self) -> None:
        self.roles()
        for name in self.names:
            if not name.strip():
                raise QuietboreError("channels.names holds an empty name")
            if self.names.count(name) > 1:
                raise QuietboreError(f"channels.names holds {name!r} twice")


@dataclass(frozen=True)
class InputSettings:
    """The [input] table. `cnt_bits` is the width of a Neuroscan file's samples, or 0 to find it."""

    cnt_bits: int = 0

    def __post_init__(self) -> None:
        if self.cnt_bits not in (0, 16, 32):
            raise QuietboreError(f"input.cnt_bits is {self.cnt_bits}; it must be 16, 32 or 0")


@dataclass(frozen=True)
class OutputSettings:
    """The [output] table. With no `rate` it is 500 Hz, or the input's rate if lower."""

    rate: float | None = None
    low_pass_hz: float = 0.0  # 0: none

    def __post_init__(self) -> None:
        if self.low_pass_hz and not self.low_pass_hz >= 1:
            raise QuietboreError(
                f"output.low_pass_hz is {self.low_pass_hz:g}; it must be 1 or more"
            )
        if self.rate is not None and not LOWEST_RATE <= self.rate < math.inf:
            raise QuietboreError(
                f"the output rate must be {LOWEST_RATE:g} Hz or more, not {self.rate:g}"
            )

    def rate_for(self, input_rate: float) -> float:
        if self.rate and self.rate > input_rate:
            raise QuietboreError(
                f"the output rate, {self.rate:g} Hz, is above the input's {input_rate:g} Hz"
            )
        return float(self.rate or min(DEFAULT_RATE, input_rate))


@dataclass(frozen=True)
class Setup:
    """A field for each table. A table is a frozen dataclass that checks its own values."""

    channels: ChannelSettings = field(default_factory=ChannelSettings)
    gradient: GradientSettings = field(default_factory=GradientSettings)
    beats: BeatSettings = field(default_factory=BeatSettings)
    pulse: PulseSettings = field(default_factory=PulseSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    rack: RackSettings = field(default_factory=RackSettings)
    stream: StreamSettings = field(default_factory=StreamSettings)
    input: InputSettings = field(default_factory=InputSettings)

    def output_layout(self, layout: Layout) -> Layout:
        return replace(layout, rate=self.output.rate_for(layout.rate))

    def at_rate(self, rate: float | None) -> Setup:
        """This setup with another output rate, if one is given."""
        if rate is None:
            return self
        return replace(self, output=replace(self.output, rate=rate))


def load_setup(source: str | os.PathLike[str] | Mapping[str, Any] | None) -> Setup:
    """The setup in a TOML file or a mapping, or the defaults if there is none."""
    if source is None:
        return Setup()
    if isinstance(source, Mapping):
        return _versioned(_nested(source, {}))
    if not isinstance(source, str | os.PathLike):
        raise QuietboreError(
            f"a setup is the path of a TOML file or a mapping, not {type(source).__name__}"
        )
    text = read_text(Path(source), kind="the setup file ")
    try:
        return _versioned(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise QuietboreError(f"{source} is not valid TOML: {error}") from error
    except QuietboreError as error:
        raise QuietboreError(f"{source}: {error}") from error


def _versioned(tables: dict[str, Any]) -> Setup:
    version = tables.pop("version", VERSION)
    if type(version) is not int or version != VERSION:
        raise QuietboreError(f"version is {version!r}; this release reads version {VERSION}")
    return setup_from(tables)


def _nested(values: Mapping[str, Any], tables: dict[str, Any]) -> dict[str, Any]:
    for key, value in values.items():
        name, dot, rest = str(key).partition(".")
        value = {rest: value} if dot else value
        if isinstance(value, Mapping) and isinstance(tables.setdefault(name, {}), dict):
            _nested(value, tables[name])
        elif name in tables:
            raise QuietboreError(f"{key} is given twice")
        else:
            tables[name] = _plain(value)
    return tables


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def setup_from(tables: dict[str, Any]) -> Setup:
    """The setup with these values, as TOML would give them."""
    return typing.cast(Setup, _table(Setup, tables, ""))


def _table(table: Any, values: dict[str, Any], prefix: str) -> Any:
    hints = typing.get_type_hints(table)
    known = [entry.name for entry in fields(table)]
    # A key outside its table is best answered with its full name.
    nested = [f"{k}.{e.name}" for k in known if is_dataclass(hints[k]) for e in fields(hints[k])]
    for key in values:
        if key not in known:
            homes = [name for name in nested if name.endswith(f".{key}")]
            hint = f"; did you mean {' or '.join(map(repr, homes))}?"
            raise QuietboreError(
                f"unknown setting {prefix + key!r}{hint if homes else nearest(key, known)}"
            )
    typed = {key: _value(hints[key], value, prefix + key) for key, value in values.items()}
    try:
        return table(**typed)
    except QuietboreError as error:
        raise QuietboreError(
            f"{error}{_nearest_value(table, typed, prefix, str(error))}"
        ) from error


def _nearest_value(table: Any, values: dict[str, Any], prefix: str, refusal: str) -> str:
    """Of the values that a refusal mentions, the nearest one that the table would take."""
    key = next((key for key in values if re.search(rf"{prefix}{key}\b", refusal)), None)
    if key is None or type(given := values[key]) not in (str, int, float):
        return ""
    words = isinstance(given, str)
    mentioned = re.findall(r"[a-z_]+" if words else r"(?<![\w.])-?\d+(?:\.\d+)?", refusal)
    allowed = []
    for text in mentioned:
        with contextlib.suppress(QuietboreError, ValueError):
            table(**values | {key: type(given)(text)})
            allowed.append(text)
    if words:
        return nearest(given, allowed) if difflib.get_close_matches(given.lower(), allowed) else ""
    closest = min(allowed, key=lambda text: abs(float(text) - given), default=None)
    return f"; the nearest is {closest}" if closest else ""


def _value(hint: Any, value: Any, name: str) -> Any:
    """`value` as the type that `hint` names."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        fitting = type(value) in arguments
        return _value(type(value) if fitting else arguments[0], value, name)
    if is_dataclass(hint):
        if isinstance(value, dict):
            return _table(hint, value, f"{name}.")
        raise QuietboreError(f"{name} must be a table, headed [{name}]")
    if origin is Literal:
        if value in arguments:
            return value
        raise QuietboreError(f"{name} cannot be {value!r}{nearest(str(value), arguments)}")
    if origin is tuple:
        if isinstance(value, list):
            return tuple(_value(arguments[0], item, f"each of {name}") for item in value)
        raise QuietboreError(f"{name} must be a list in square brackets, not {value!r}")
    if hint is float and type(value) in (int, float):
        if abs(value) < 1e300:
            return float(value)
    elif type(value) is hint:
        return value
    raise QuietboreError(f"{name} must be {_TYPE_NAMES[hint]}, not {value!r}")
