"""The demo's cleaned recording beside the simulated scan that it came from."""

from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from quietbore.core.diagnostics import BadSpan
from quietbore_sim.demo_scan import DemoScan
from quietbore_sim.scoring import (
    END_SECONDS,
    ERROR_BAND_HZ,
    band_pass,
    error_figures,
    marked_samples,
)
from quietbore_sim.signals.events import Repeats
from quietbore_sim.signals.waves import Floats


class Spikes(NamedTuple):
    """Every spike of one kind, in microvolts against the mean of the electrodes."""

    true: Floats  # Shape (time, electrode).
    passed: Floats  # The output less the rest of the true EEG: shape (spike, time, electrode).
    marked: int  # How many more touch a mark, or the recording's end.

    @property
    def kept(self) -> Floats:
        """The share of each one's size that came out, by least squares over the whole cap."""
        return np.tensordot(self.passed, self.true) / np.sum(self.true**2)


class Comparison:
    """Measured as the benchmarks do: on every EEG channel, after learning, outside the marks.

    Attributes
    ----------
    true, cleaned
        Microvolts at 1-100 Hz and at the recording's `rate`, of shape (time, electrode).
    artifact, eeg, error
        Microvolts rms, the first over the whole band and the others at 1-100 Hz.
    marked
        The share of the scored time that is marked.
    """

    def __init__(self, demo: DemoScan, cleaned: Path) -> None:
        raw, scan = mne.io.read_raw(cleaned, verbose="error"), demo.scan
        self.demo, self.rate = demo, raw.info["sfreq"]
        self._step = round(scan.rate / self.rate)
        self.marks = [
            BadSpan(reason, mark["onset"], mark["duration"])
            for mark in raw.annotations
            if (reason := mark["description"].rpartition("/")[2].partition("BAD_")[2])
        ]
        true = self._slowed(scan.clean)[: raw.n_times]
        output = raw.get_data()[scan.eeg, : len(true)].T * 1e6
        output -= scan.offset[:: self._step][: len(true), scan.eeg]  # Offsets are meant to pass.
        self.true = band_pass(true, ERROR_BAND_HZ, self.rate)
        self.cleaned = band_pass(output, ERROR_BAND_HZ, self.rate)

        self._bad = bad = marked_samples(self.marks, self.rate, len(true))
        scored = np.zeros(len(true), bool)
        scored[round(demo.scored_from * self.rate) : -round(END_SECONDS * self.rate)] = True
        self.error, self.false_per_minute = error_figures(output - true, self.rate, bad, scored)
        self.marked, self.eeg = float(bad[scored].mean()), _rms(self.true[scored])
        late = slice(round(demo.scored_from * scan.rate), None)
        self.artifact = _rms(scan.gradient[late, scan.eeg] + scan.pulse[late, scan.eeg])
        self.spikes = {kind: self._spikes(repeats) for kind, repeats in demo.spikes.items()}

    @property
    def movement_marked(self) -> float:
        """The share of the head movement that is marked."""
        start, stop = np.round(self.demo.scan.movement_spans[0] * self.rate).astype(int)
        return float(self._bad[start:stop].mean())

    def summary(self) -> list[tuple[str, str]]:
        """Labelled lines for the terminal."""
        if np.isnan(self.error):
            return [("True error", "unknown, since all is marked. Try more --seconds.")]
        error = (
            f"{self.error:.1f} µV rms at 1-100 Hz, on EEG of {self.eeg:.0f} µV that lay under "
            f"{self.artifact:,.0f} µV of artifact; {self.false_per_minute:.0f} false events "
            f"a minute (from {self.demo.scored_from:g} s, outside the marks)"
        )
        start, stop = self.demo.scan.movement_spans[0]
        movement = f"{start:.1f} to {stop:.1f} s, of which {self.movement_marked:.0%} is marked"
        spikes = [(f"{kind.capitalize()}s", _fate(each)) for kind, each in self.spikes.items()]
        return [("True error", error), *spikes, ("True movement", movement)]

    def _spikes(self, repeats: Repeats) -> Spikes:
        margin = round(END_SECONDS * self.rate)  # For the band-pass to ring in.
        wave = np.pad(self._slowed(repeats.wave), [(margin, margin), (0, 0)])
        wave = band_pass(wave, ERROR_BAND_HZ, self.rate)[margin:-margin]
        starts = np.round(repeats.starts / self._step).astype(int)
        spans = [slice(at, at + len(wave)) for at in starts if at + len(wave) <= len(self.true)]
        passed = np.reshape(
            [self.cleaned[at] - self.true[at] + wave for at in spans if not self._bad[at].any()],
            (-1, *wave.shape),
        )
        true, passed = (each - each.mean(axis=-1, keepdims=True) for each in (wave, passed))
        return Spikes(true, passed, len(starts) - len(passed))

    def _slowed(self, samples: Floats) -> Floats:
        eeg = samples[:, self.demo.scan.eeg]
        return signal.resample_poly(eeg, 1, self._step, window=("kaiser", 10))


def _fate(spikes: Spikes) -> str:
    kept, marked = spikes.kept, f"{spikes.marked} under a mark"
    if not len(kept):
        return f"none to measure; {marked}"
    text = (
        f"{len(kept)} kept {kept.mean():.0%} of their size ({kept.min():.0%} to {kept.max():.0%})"
    )
    return f"{text}; {marked}" if spikes.marked else text


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
