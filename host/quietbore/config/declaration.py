"""How a setting is declared, and how a value is checked against its declaration.

A table of the setup file is a frozen dataclass that derives from `Table`. Each setting is a field:

    averages: int = setting(32, "Sweeps in the mean.", low=1, high=256)

Validation, `quietbore defaults` and the reference page all read that line.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import os
import types
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from quietbore.util.errors import QuietboreError
from quietbore.util.suggest import did_you_mean

_TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "quoted text",
    tuple[float, ...]: "a list of numbers",
    tuple[str, ...]: "a list of quoted names",
}
_type_hints: Callable[[type], dict[str, Any]] = functools.cache(typing.get_type_hints)


@dataclass(frozen=True)
class Setting:
    """One key of the setup file.

    Attributes
    ----------
    key, annotation
        The dotted name and the type, both taken from the field.
    default
        None means that the setting has no value unless it is given one.
    meaning
        Whole sentences in ASCII, with keys and values in backticks.
    choices, low, high
        A value must be among the choices or within the closed range, if either is given.
    unit
        Follows the allowed values in messages, for a key whose name does not give it.
    aliases
        Other spellings that are accepted, and the choice that is stored for each.
    example
        What `quietbore defaults` shows in place of a default of None.
    changeable
        It may change during a recording. Such a setting may need at most one of the rack's
        registers, so that the change falls on one sample.
    """

    key: str
    annotation: Any
    default: Any
    meaning: str
    choices: Sequence[Any] = ()
    low: float | None = None
    high: float = math.inf
    unit: str = ""
    aliases: Mapping[str, str] = dataclasses.field(default_factory=dict)
    example: Any = None
    changeable: bool = False

    @property
    def name(self) -> str:
        return self.key.rpartition(".")[2]

    def description(self) -> str:
        """The meaning, followed by any aliases."""
        aliases = (
            f'`"{alias}"` is read as `"{choice}"`.' for alias, choice in self.aliases.items()
        )
        return " ".join([self.meaning, *aliases])

    def type_name(self) -> str:
        return " or ".join(_TYPE_NAMES[each] for each in self._types())

    def allowed(self, show: Callable[[Any], str] = repr) -> str:
        """The choices, each written by `show`, and the range; "" if any of its type will do."""
        parts = [show(choice) for choice in self.choices]
        unit = f" {self.unit}" if self.unit else ""
        if self.low is None:
            return _either(parts) + unit
        if self.high == math.inf:
            return ", or ".join([*parts, f"{self.low}{unit} or more"])
        return _either([*parts, f"{self.low} to {self.high}{unit}"])

    def checked(self, given: Any) -> Any:
        """`given` as it is stored: of the declared type, with any alias resolved."""
        if given is None and self.default is None:
            return None
        value = self._typed(given)
        if isinstance(value, str):
            value = self.aliases.get(value, value)
        if value in self.choices or not self.allowed():
            return value
        if isinstance(value, str):
            words = [choice for choice in self.choices if isinstance(choice, str)]
            hint = did_you_mean(value, [*words, *self.aliases])
        elif self.low is not None and self.low <= value <= self.high:
            return value
        else:
            ends = () if self.low is None else (self.low, self.high)
            numbers = [each for each in (*ends, *self.choices) if not isinstance(each, str)]
            clamped = min(max(value, min(numbers)), max(numbers))
            hint = f"; the nearest is {min(numbers, key=lambda each: abs(each - clamped))}"
        raise _refusal(self.key, given, self.allowed() + hint)

    def _types(self) -> tuple[Any, ...]:
        union = isinstance(self.annotation, types.UnionType)
        members = typing.get_args(self.annotation) if union else (self.annotation,)
        return tuple(each for each in members if each is not types.NoneType)

    def _typed(self, given: Any) -> Any:
        for annotation in self._types():
            with contextlib.suppress(TypeError):
                return _converted(given, annotation)
        expected = self.type_name()
        if typing.get_origin(self.annotation) is tuple:
            expected += ", in square brackets"
        elif self.allowed():
            expected += f": {self.allowed()}"
        raise _refusal(self.key, given, expected)


def setting(default: Any, meaning: str, **details: Any) -> Any:
    """Declare a field of a `Table`. The keywords are the other attributes of `Setting`."""
    return dataclasses.field(default=default, metadata={"meaning": meaning, **details})


@dataclass(frozen=True)
class Table:
    """A table of the setup file, which checks its values however it is constructed.

    `KEY` is its dotted name, and its docstring introduces it to users. A field that is not a
    `setting` holds another table. Rules that join several settings go in the subclass's
    `__post_init__`, after the call to this one.
    """

    KEY: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for name, declared in settings_of(type(self)).items():
            object.__setattr__(self, name, declared.checked(getattr(self, name)))

    def _refusal(self, name: str, allowed: str) -> QuietboreError:
        return _refusal(dotted(type(self), name), getattr(self, name), allowed)


def dotted(table: type[Table], name: str) -> str:
    return f"{table.KEY}.{name}" if table.KEY else name


def settings_of(table: type[Table]) -> dict[str, Setting]:
    """A table's own settings, by field name."""
    hints = _type_hints(table)
    return {
        each.name: Setting(
            dotted(table, each.name), hints[each.name], each.default, **each.metadata
        )
        for each in dataclasses.fields(table)
        if each.metadata
    }


def subtables_of(table: type[Table]) -> dict[str, type[Table]]:
    """The tables directly inside a table, by field name."""
    hints = _type_hints(table)
    return {each.name: hints[each.name] for each in dataclasses.fields(table) if not each.metadata}


def all_tables(root: type[Table]) -> Iterator[type[Table]]:
    """Every table inside `root`, each followed by those that it holds."""
    for table in subtables_of(root).values():
        yield table
        yield from all_tables(table)


def all_settings(root: type[Table]) -> list[Setting]:
    """The settings of every table inside `root`."""
    return [declared for table in all_tables(root) for declared in settings_of(table).values()]


def _converted(value: Any, annotation: Any) -> Any:
    """`value` as exactly that type, from TOML's types or Python's and NumPy's equivalents."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    elif isinstance(value, os.PathLike):
        value = os.fspath(value)
    if typing.get_origin(annotation) is tuple:
        if isinstance(value, list | tuple):
            return tuple(_converted(item, typing.get_args(annotation)[0]) for item in value)
    elif annotation is float:
        # The bound refuses NaN and infinity, and leaves room to scale a value by its unit.
        if type(value) in (int, float) and abs(value) < 1e300:
            return float(value)
    elif annotation is str:
        if isinstance(value, str):
            return str(value)
    elif type(value) is annotation:
        return value
    raise TypeError


def _either(parts: list[str]) -> str:
    return " or ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 1 else parts)


def _refusal(key: str, value: Any, allowed: str) -> QuietboreError:
    shown = list(value) if isinstance(value, tuple) else value
    return QuietboreError(f"{key} is {shown!r}; it must be {allowed}")
