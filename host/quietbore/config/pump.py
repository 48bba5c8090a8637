"""The [pump] table of the setup file."""

from dataclasses import dataclass

from quietbore.config.declaration import Table, setting


@dataclass(frozen=True)
class PumpSettings(Table):
    """Vibration from the helium pump and the ventilation."""

    KEY = "pump"

    remove: bool = setting(
        True,
        "Find and remove it. A recording that has none is not changed.",
    )
