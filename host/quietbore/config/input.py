"""The [input] table of the setup file."""

from dataclasses import dataclass

from quietbore.config.declaration import Table, setting


@dataclass(frozen=True)
class InputSettings(Table):
    """How a recording's file is read."""

    KEY = "input"

    cnt_bits: int = setting(
        0,
        "The width of a Neuroscan `.cnt` file's samples. 0 judges it from the samples, since the "
        "header is often wrong.",
        choices=(0, 16, 32),
    )
