"""What is told of the vibration that was found."""

from __future__ import annotations

import math
from dataclasses import dataclass

from quietbore.artifacts.pump.peaks import BAND_HZ
from quietbore.artifacts.pump.sources import Source
from quietbore.core.diagnostics import Diagnostics

MIN_WARNING_SECONDS = 10.0  # a peak that was left for less may be a burst of the brain's own


@dataclass
class _Total:
    """Sums over the time for which one resonance was there."""

    seconds: float = 0.0
    energy: float = 0.0
    weighted_hertz: float = 0.0

    @property
    def hertz(self) -> float:
        return self.weighted_hertz / self.energy

    @property
    def microvolts(self) -> float:
        return math.sqrt(self.energy / self.seconds)


class VibrationLog:
    """Gathers the resonances of successive searches by their frequency."""

    def __init__(self) -> None:
        self._removed: list[_Total] = []
        self._left: list[_Total] = []

    def add(self, removed: list[Source], left: list[Source], seconds: float) -> None:
        """Take the resonances that were there for the next `seconds`."""
        for totals, resonances in (self._removed, removed), (self._left, left):
            counted: list[_Total] = []
            for each in resonances:
                total = next((t for t in totals if abs(t.hertz - each.hertz) <= BAND_HZ), None)
                if total is None:
                    totals.append(total := _Total())
                if not any(total is other for other in counted):
                    total.seconds += seconds
                    counted.append(total)
                total.energy += each.microvolts**2 * seconds
                total.weighted_hertz += each.microvolts**2 * seconds * each.hertz

    def diagnostics(self) -> Diagnostics:
        removed, left = _lasting(self._removed, 0.0), _lasting(self._left, MIN_WARNING_SECONDS)
        found = Diagnostics()
        for name, totals in ("removed", removed), ("left", left):
            if totals:
                found.decisions.setdefault("pump", {}).update(
                    {
                        f"{name}_hz": [round(total.hertz, 1) for total in totals],
                        f"{name}_microvolts": [round(total.microvolts, 1) for total in totals],
                        f"{name}_for_s": [round(total.seconds) for total in totals],
                    }
                )
        if removed:
            found.notes.append(f"Pump or ventilation noise was removed at {_listed(removed)}.")
        if left:
            found.warnings.append(
                f"What may be pump or ventilation noise was left in at {_listed(left)}: these "
                "electrodes cannot tell it from the brain's activity at that frequency. Distrust "
                "it; next time, use more electrodes or loops, or have the pump and fan turned off."
            )
        return found


def _lasting(totals: list[_Total], seconds: float) -> list[_Total]:
    return sorted((total for total in totals if total.seconds >= seconds), key=lambda t: t.hertz)


def _listed(totals: list[_Total]) -> str:
    return ", ".join(f"{total.hertz:.0f} Hz ({total.microvolts:.1f} µV rms)" for total in totals)
