"""What the reduction tells the user: its counts, inserted events (2.6.1.9) and bad spans."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.maglink.correlation import Match
from quietbore.config.maglink import MagLinkSettings
from quietbore.core.diagnostics import BadSpan, Diagnostics, Mark
from quietbore.core.spans import true_spans

MAX_GAP_SECONDS = 0.4  # a slow heart leaves gaps between epochs, in which the artifact is at rest


class Report:
    """Follows the sweeps and the output. `delay` is in samples, and None offline."""

    def __init__(self, rate: float, settings: MagLinkSettings, delay: int | None) -> None:
        self._rate, self._settings, self._delay = rate, settings, delay
        self._accepted = [0] * settings.classes
        self._rejected = 0
        self._marks: list[Mark] = []
        self._length = 0
        self._gaps: list[tuple[int, int]] = []  # output that had no trusted average

    def add_sweep(self, trigger: int, match: Match) -> None:
        self._accepted[match.group] += match.accepted
        self._rejected += not match.accepted
        if self._settings.insert_events:
            name = f"T{match.group + 1}" if match.accepted else "rejected"
            self._marks.append(Mark(f"Pulse/{name}", trigger / self._rate))

    def add_output(self, trusted: NDArray[np.bool_]) -> None:
        """Record which of the next samples were corrected with an average of enough sweeps."""
        for first, stop in true_spans(~trusted, self._length):
            continues = self._gaps and self._gaps[-1][1] == first
            self._gaps.append((self._gaps.pop()[0] if continues else first, stop))
        self._length += len(trusted)

    @property
    def uncorrected(self) -> bool:
        if not self._gaps:
            return False
        first, stop = self._gaps[-1]
        return stop == self._length and (not first or stop - first > MAX_GAP_SECONDS * self._rate)

    def diagnostics(self) -> Diagnostics:
        accepted = sum(self._accepted)
        sweeps = accepted + self._rejected
        decisions = {
            "beats": sweeps,
            "beats_rejected": self._rejected,
            "beats_by_class": list(self._accepted),
        }
        if self._delay is not None:
            decisions["delay_ms"] = round(1000 * self._delay / self._rate)
        found = Diagnostics({"pulse": decisions}, marks=list(self._marks))
        for first, stop in self._gaps:
            if stop - first > MAX_GAP_SECONDS * self._rate:
                found.bad.append(BadSpan("pulse", first / self._rate, (stop - first) / self._rate))
        if not sweeps:
            found.warnings.append(
                f"No pulse artifact was removed: no usable {self._settings.trigger} trigger came. "
                "Check that signal, or choose another pulse.maglink.trigger."
            )
        elif self._rejected > accepted:
            found.warnings.append(
                f"Most heartbeats ({self._rejected} of {sweeps}) correlated too poorly to be "
                "averaged. Choose another pulse.maglink.correlation_channel, or lower "
                "pulse.maglink.correlation_percent."
            )
        return found
