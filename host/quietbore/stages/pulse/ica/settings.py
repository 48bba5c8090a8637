"""The `[pulse.ica]` table of the setup file."""

from __future__ import annotations

from dataclasses import dataclass

from quietbore.errors import QuietboreError

SHORTEST_REFIT_SECONDS = 2


@dataclass(frozen=True, kw_only=True)
class IcaSettings:
    """`refit_seconds`: between fits, or 0 to refit only when a channel fails.

    `load`: the sidecar of an earlier recording, whose filter is used from the first sample.
    """

    refit_seconds: float = 30.0
    load: str = ""

    def __post_init__(self) -> None:
        if self.refit_seconds and not self.refit_seconds >= SHORTEST_REFIT_SECONDS:
            raise QuietboreError(
                f"pulse.ica.refit_seconds must be 0, or {SHORTEST_REFIT_SECONDS} or more, "
                f"not {self.refit_seconds!r}"
            )
