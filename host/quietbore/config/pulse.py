"""The `[pulse]` table of the setup file."""

from __future__ import annotations

from dataclasses import dataclass, field

from quietbore.config.maglink import MagLinkSettings
from quietbore.util.errors import QuietboreError

METHODS = ("auto", "average", "ica", "maglink", "allen", "obs", "none")
BEAT_SOURCES = ("auto", "ecg", "pulse", "scalp")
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


@dataclass(frozen=True, kw_only=True)
class PulseSettings:
    """How the pulse artifact is removed.

    `method`: "auto" is whatever measures best, and may change between releases.
    `beats`: how many heartbeats are averaged.
    `beats_from`: the ECG, the finger pulse or the scalp; "auto" is the best at the time.
    `preparation`: seconds of usable signal needed before a spatial filter starts.
    `components`: how many spatial components to remove.
    `field_tesla`: the scanner's static field.
    """

    method: str = "auto"
    beats: int = 30
    beats_from: str = "auto"
    preparation: float = 10.0
    components: int | str = "auto"
    ica: IcaSettings = field(default_factory=IcaSettings)
    maglink: MagLinkSettings = field(default_factory=MagLinkSettings)
    field_tesla: float = 3.0

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise self._refusal("method", f"one of {', '.join(METHODS)}")
        if not _within(self.beats, int, 8, 100):
            raise self._refusal("beats", "a whole number from 8 to 100")
        if self.beats_from not in BEAT_SOURCES:
            raise self._refusal("beats_from", f"one of {', '.join(BEAT_SOURCES)}")
        if not _within(self.preparation, (int, float), 5, 120):
            raise self._refusal("preparation", "from 5 to 120 seconds")
        if self.components != "auto" and not _within(self.components, int, 0, 255):
            raise self._refusal("components", '"auto" or a whole number from 0 to 255')
        if not _within(self.field_tesla, (int, float), 0.05, 21):
            raise self._refusal("field_tesla", "from 0.05 to 21")

    def _refusal(self, name: str, allowed: str) -> QuietboreError:
        return QuietboreError(f"pulse.{name} must be {allowed}, not {getattr(self, name)!r}")


def _within(value: object, kinds: type | tuple[type, ...], low: float, high: float) -> bool:
    number = isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high
    return number and isinstance(value, kinds)
