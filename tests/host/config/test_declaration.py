import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

from quietbore.config.declaration import Table, all_settings, all_tables, setting
from quietbore.config.setup import Setup
from quietbore.util.errors import QuietboreError


@dataclass(frozen=True)
class Notch(Table):
    KEY = "notch"

    order: int = setting(4, "Its order.", low=2, high=8)
    width: float = setting(0.0, "Its width.", choices=(0,), low=0.5, unit="Hz")
    mains: int | None = setting(None, "The mains.", choices=(50, 60), example=50)
    harmonics: int | str = setting("all", "How many.", choices=("all",), low=1, high=9)
    kind: str = setting("iir", "Its kind.", choices=("iir", "fir"), aliases={"recursive": "iir"})
    extra_hz: tuple[float, ...] = setting((), "Other lines.")


@pytest.mark.parametrize(
    ("name", "given", "stored"),
    [
        ("order", 2, 2),
        ("order", np.int16(8), 8),
        ("width", 0, 0.0),
        ("width", 1000, 1000.0),
        ("mains", None, None),
        ("harmonics", 3, 3),
        ("kind", "recursive", "iir"),
        ("extra_hz", [16, np.float32(33)], (16.0, 33.0)),
    ],
)
def test_a_value_is_stored_as_its_declared_type(name, given, stored):
    assert repr(getattr(Notch(**{name: given}), name)) == repr(stored)


@pytest.mark.parametrize(
    ("name", "given", "rest"),
    [
        ("order", 1, "2 to 8; the nearest is 2"),
        ("order", 9, "2 to 8; the nearest is 8"),
        ("order", 4.0, "a whole number: 2 to 8"),
        ("order", True, "a whole number: 2 to 8"),
        ("order", None, "a whole number: 2 to 8"),
        ("width", 0.4, "0, or 0.5 Hz or more; the nearest is 0.5"),
        ("width", math.inf, "a number: 0, or 0.5 Hz or more"),
        ("mains", 59, "50 or 60; the nearest is 60"),
        ("mains", "50", "a whole number: 50 or 60"),
        ("harmonics", 0, "'all' or 1 to 9; the nearest is 1"),
        ("harmonics", "All", "'all' or 1 to 9; did you mean 'all'?"),
        ("kind", "comb", "'iir' or 'fir'"),
        ("kind", 1, "quoted text: 'iir' or 'fir'"),
        ("extra_hz", 16, "a list of numbers, in square brackets"),
        ("extra_hz", [math.nan], "a list of numbers, in square brackets"),
    ],
)
def test_a_refusal_gives_the_key_the_value_and_what_is_allowed(name, given, rest):
    with pytest.raises(QuietboreError) as refusal:
        replace(Notch(), **{name: given})
    assert str(refusal.value) == f"notch.{name} is {given!r}; it must be {rest}"


@pytest.mark.parametrize("table", list(all_tables(Setup)), ids=lambda table: table.KEY)
def test_each_table_checks_every_setting_when_constructed_directly(table):
    own = [each for each in all_settings(Setup) if each.key == f"{table.KEY}.{each.name}"]
    assert own
    for declared in own:
        with pytest.raises(QuietboreError, match=f"^{declared.key} is "):
            table(**{declared.name: object()})


def test_an_enormous_number_is_refused_by_name():
    for name in "order", "width", "mains", "harmonics":
        with pytest.raises(QuietboreError, match=f"notch.{name} is"):
            Notch(**{name: 10**400})
