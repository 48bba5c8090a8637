"""The same few seconds of a recording before and after cleaning, and what they measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quietbore.core.block import Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.dsp import signal
from quietbore.io.recording import Recording

EXCERPT_SECONDS, MAX_EXCERPTS = 4.0, 12  # more signal gives smoother spectra, and a slower report
BAND_HZ = (1, 100)  # for attenuation: the EEG's band, without drift


@dataclass(frozen=True)
class Excerpts:
    """Before or after: one excerpt, of shape (time, channel), and the mean spectra of them all."""

    rate: float
    traces: Samples
    frequencies: Samples
    power: Samples  # µV² per hertz, of shape (frequency, channel)

    @classmethod
    def of(cls, recording: Recording, columns: list[int], starts: Sequence[float]) -> Excerpts:
        rate = recording.rate

        def excerpt(start: float) -> Samples:
            first = round(start * rate)
            stop = min(first + round(EXCERPT_SECONDS * rate), recording.length)
            samples = np.nan_to_num(recording.read(first, stop)[:, columns], posinf=0, neginf=0)
            return np.asarray(signal.detrend(samples, axis=0))

        traces = excerpt(starts[len(starts) // 2])
        size = min(round(2 * rate), len(traces))
        spectra = [signal.welch(excerpt(start), rate, nperseg=size, axis=0) for start in starts]
        return cls(rate, traces, spectra[0][0], np.mean([power for _, power in spectra], axis=0))

    def band_power(self) -> Samples:
        """Each channel's power within BAND_HZ, in any unit."""
        band = (self.frequencies >= BAND_HZ[0]) & (self.frequencies <= BAND_HZ[1])
        return np.asarray(self.power[band].sum(axis=0) + 1e-12)


def choose_starts(diagnostics: Diagnostics, seconds: float) -> tuple[list[float], bool]:
    """Excerpts' starts in seconds, within a scan if possible, and whether they avoid BAD_ marks."""
    starts = np.arange(0, max(seconds - EXCERPT_SECONDS, 1e-9), EXCERPT_SECONDS / 2)
    good, scanning = np.ones(len(starts), bool), np.zeros(len(starts), bool)
    for span in diagnostics.bad:
        good &= (starts + EXCERPT_SECONDS <= span.onset) | (starts >= span.onset + span.duration)
    for run in diagnostics.decisions.get("runs", ()):
        stop = run["start_s"] + run["volumes"] * run["tr_s"]
        scanning |= (starts >= run["start_s"]) & (starts + EXCERPT_SECONDS <= stop)
    chosen = next(starts[each] for each in (good & scanning, good, starts >= 0) if each.any())
    return chosen[:: -(-len(chosen) // MAX_EXCERPTS)].tolist(), bool(good.any())
