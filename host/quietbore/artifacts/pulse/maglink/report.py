"""What the reduction tells the user: its counts, inserted events (2.6.1.9) and bad spans."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.maglink.correlation import Match
from quietbore.config.maglink import MagLinkSettings
from quietbore.core.diagnostics import BadSpan, Diagnostics, Mark

SLIGHT_SECONDS = 0.4  # a slow heart leaves gaps between epochs, in which the artifact is at rest


class Report:
    """Follows the sweeps and the output. `delay` is in samples, and None offline."""

    def __init__(self, rate: float, settings: MagLinkSettings, delay: int | None) -> None:
        self._rate, self._settings, self._delay = rate, settings, delay
        self._accepted = [0] * settings.classes
        self._rejected = 0
        self._marks: list[Mark] = []
        self._length = 0
        self._edges: list[int] = []  # where the output ceased to be trusted and was again, in turn

    def sweep(self, trigger: int, match: Match) -> None:
        self._accepted[match.group] += match.accepted
        self._rejected += not match.accepted
        if self._settings.insert_events:
            name = f"T{match.group + 1}" if match.accepted else "rejected"
            self._marks.append(Mark(f"Pulse/{name}", trigger / self._rate))

    def cover(self, trusted: NDArray[np.bool_]) -> None:
        """Note which of the next samples were corrected with a sound average."""
        changes = np.diff(~trusted, prepend=bool(len(self._edges) % 2))
        self._edges += (self._length + np.flatnonzero(changes)).tolist()
        self._length += len(trusted)

    @property
    def uncorrected(self) -> bool:
        if not len(self._edges) % 2:
            return False
        return not self._edges[-1] or self._length - self._edges[-1] > SLIGHT_SECONDS * self._rate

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
        stops = [*self._edges[1::2], self._length]
        for first, stop in zip(self._edges[::2], stops, strict=False):
            if stop - first > SLIGHT_SECONDS * self._rate:
                found.bad.append(BadSpan("pulse", first / self._rate, (stop - first) / self._rate))
        if not sweeps:
            found.warnings.append(
                f"Pulse: no usable {self._settings.trigger} trigger came; nothing was removed."
            )
        elif self._rejected > accepted:
            found.warnings.append(
                f"Pulse: {self._rejected} of {sweeps} sweeps correlated too poorly to be averaged; "
                "see pulse.maglink.correlation_channel and correlation_percent."
            )
        return found
