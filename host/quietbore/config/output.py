"""The [output] table of the setup file."""

from dataclasses import dataclass

from quietbore.config.declaration import Table, setting
from quietbore.util.errors import QuietboreError

DEFAULT_RATE = 500.0


@dataclass(frozen=True)
class OutputSettings(Table):
    """The cleaned signal's rate and bandwidth."""

    KEY = "output"

    rate: float | None = setting(
        None,
        f"The output rate, which cannot be above the input's. If unset it is {DEFAULT_RATE:g} Hz, "
        "or the input's if that is lower. `--rate` overrides it.",
        low=100,
        unit="Hz",
        example=DEFAULT_RATE,
    )
    low_pass_hz: float = setting(
        0.0,
        "The 3 dB point of an eighth-order Butterworth low-pass (48 dB an octave), below half the "
        "output rate; 0 for none. Offline it has no delay. Live it is causal, and delays slow "
        "waves by about 0.8 of a cycle at this frequency.",
        choices=(0,),
        low=1,
        changeable=True,
    )
    low_latency: bool = setting(
        False,
        "Live, decimate with a minimum-phase filter, which at 500 Hz waits for 2.6 ms in place of "
        "11. The phase error is stated in the sidecar. More aliases above a fifth "
        "of the output rate, and more of a scan's start is marked. Offline it has no effect.",
    )

    def rate_for(self, input_rate: float) -> float:
        """The output rate for an input at `input_rate`, both in Hz."""
        if self.rate and self.rate > input_rate:
            raise QuietboreError(
                f"the output rate, {self.rate:g} Hz, is above the input's {input_rate:g} Hz"
            )
        return float(self.rate or min(DEFAULT_RATE, input_rate))
