"""Subtracting the template during one cycle."""

from __future__ import annotations

import numpy as np

from quietbore.protocol import Flag
from quietbore.stages.block import Flags, Samples
from quietbore.stages.gradient.live.gains import EDGE_ROWS, Gains
from quietbore.stages.gradient.live.past import Past
from quietbore.stages.gradient.live.template import Template
from quietbore.stages.gradient.period import edges

WARM_UP_S = 0.5
# The edges' power is mostly EEG and noise, so it takes a clear margin to show the rack as better.
RACK_IS_BETTER = 1.3


class Cycle:
    """The host's correction from now until the template next learns, and how it compares."""

    def __init__(self, template: Template, past: Past, rate: float, *, follow: bool) -> None:
        self._first = past.stop - round(WARM_UP_S * rate)
        self._artifact, waveforms = template.predict(self._first, template.due)
        self._gains = Gains(waveforms, template.noise, rate) if follow else None
        self._pieces: list[tuple[Samples, Samples, Flags]] = []
        self.correct(self._first, past.read(self._first, past.stop))

    def correct(self, start: int, raw: Samples) -> Samples:
        """The next samples, less the artifact."""
        residual = raw - self._artifact[start - self._first :][: len(raw)]
        return self._gains.remove(residual) if self._gains else residual

    def compare(self, own: Samples, rack: Samples, flags: Flags) -> None:
        """Keep the next samples of a few channels, as the host and the rack corrected them."""
        self._pieces.append((own, rack, flags))

    def did_better(self) -> bool:
        """Whether the host left no more than the rack did, where the rack corrected."""
        own, rack, flags = (np.concatenate(each) for each in zip(*self._pieces, strict=True))
        compared = (flags[EDGE_ROWS:] & Flag.CORRECTED.value) != 0
        ours, theirs = (np.sum(edges(each)[compared] ** 2, axis=0) for each in (own, rack))
        return bool(np.mean(ours <= RACK_IS_BETTER * theirs) >= 0.5)
