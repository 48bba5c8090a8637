"""The [beats] table of the setup file."""

from dataclasses import dataclass

from quietbore.config.declaration import Table, setting
from quietbore.protocol import Register
from quietbore.util.errors import QuietboreError


@dataclass(frozen=True)
class BeatSettings(Table):
    """How heartbeats are found in the ECG. Only the threshold method uses the keys after
    `method`.
    """

    KEY = "beats"

    method: str = setting(
        "qrs",
        '`"qrs"` detects QRS complexes and needs no tuning. `"threshold"` is MagLink\'s method: '
        "the extreme between two crossings of a fixed voltage.",
        choices=("qrs", "threshold"),
    )
    threshold_microvolts: float | None = setting(
        None,
        "The voltage that the ECG must cross, electrode offset included. The threshold method "
        "needs it, and the QRS method refuses it.",
        example=500.0,
    )
    direction: str = setting(
        "positive",
        '`"positive"` marks the greatest voltage above the threshold, and `"negative"` the least '
        "below it.",
        choices=("positive", "negative"),
    )
    refractory_ms: int = setting(
        300,
        "The least time between beats.",
        low=Register.MCU_BEAT_REFRACTORY.low,
        high=Register.MCU_BEAT_REFRACTORY.high,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method == "threshold" and self.threshold_microvolts is None:
            raise QuietboreError('beats.method = "threshold" needs beats.threshold_microvolts')
        if self.method != "threshold" and self.threshold_microvolts is not None:
            raise QuietboreError('beats.threshold_microvolts needs beats.method = "threshold"')

    def registers(self, microvolts_per_count: float) -> dict[Register, int]:
        """The microcontroller's registers, for an ADC with this step."""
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
