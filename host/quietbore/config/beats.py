"""The [beats] table of the setup file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from quietbore.protocol import Register
from quietbore.util.errors import QuietboreError


@dataclass(frozen=True)
class BeatSettings:
    """The [beats] table. Only the threshold method uses the settings after `method`."""

    method: Literal["qrs", "threshold"] = "qrs"
    threshold_microvolts: float | None = None
    direction: Literal["positive", "negative"] = "positive"
    refractory_ms: int = 300

    def __post_init__(self) -> None:
        if self.method == "threshold" and self.threshold_microvolts is None:
            raise QuietboreError('beats.method = "threshold" needs beats.threshold_microvolts')
        if self.method != "threshold" and self.threshold_microvolts is not None:
            raise QuietboreError('beats.threshold_microvolts needs beats.method = "threshold"')
        allowed = Register.MCU_BEAT_REFRACTORY
        if not allowed.low <= self.refractory_ms <= allowed.high:
            raise QuietboreError(
                f"beats.refractory_ms must be from {allowed.low} to {allowed.high}, "
                f"not {self.refractory_ms}"
            )

    def registers(self, microvolts_per_count: float) -> dict[Register, int]:
        microvolts = self.threshold_microvolts or 0.0
        limit = Register.MCU_BEAT_THRESHOLD.high * microvolts_per_count
        if not abs(microvolts) <= limit:
            raise QuietboreError(
                f"beats.threshold_microvolts must be within the ADC's range of ±{limit:.0f}, "
                f"not {microvolts:g}"
            )
        return {
            Register.MCU_BEAT_METHOD: int(self.method == "threshold"),
            Register.MCU_BEAT_THRESHOLD: round(microvolts / microvolts_per_count),
            Register.MCU_BEAT_NEGATIVE: int(self.direction == "negative"),
            Register.MCU_BEAT_REFRACTORY: self.refractory_ms,
        }
