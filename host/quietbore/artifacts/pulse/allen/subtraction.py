"""Pulse artifact subtraction, second by second, after Allen et al., NeuroImage 8:229 (1998)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.allen.peaks import MAX_INTERVAL_SECONDS, find_peaks
from quietbore.artifacts.pulse.sections import DELAY_SECONDS, Indices, bad_spans, gaps
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics
from quietbore.core.flags import UNUSABLE
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.dsp import signal
from quietbore.util.errors import QuietboreError

PERIOD_SECONDS = 10  # the paper's
BURST_RATIO = 3  # the paper's, of a section's mean magnitude to the least in the period
LIMIT_UV_PER_TESLA = 2 * 175 / 1.5  # twice the worst artifact that the paper saw, at 1.5 T
MIN_SECTIONS = 2  # the mean of one would subtract that section's EEG whole
FLAT_UV = 1e-3  # below any amplifier's noise


class AllenSubtraction(Stage):
    """Corrects the penultimate second of each 10 s period by that period's mean artifact.

    It finds its own beats in the ECG and ignores beat events. Offline, the first period serves
    for all of its seconds; live, those before the penultimate have already gone out.
    """

    def __init__(self, layout: Layout, field_tesla: float, *, live: bool) -> None:
        if layout.ecg is None:
            raise QuietboreError(
                'pulse.method "allen" needs an ECG channel: name one, or use "auto"'
            )
        self._layout, self._live = layout, live
        self._columns = np.array(layout.eeg)
        self._limit = LIMIT_UV_PER_TESLA * field_tesla
        self._second = round(layout.rate)
        self._period = PERIOD_SECONDS * self._second
        self._max_half = round(MAX_INTERVAL_SECONDS * layout.rate)  # more than any section's half
        self._template = np.zeros((2 * self._max_half + 1, len(layout.eeg)))
        self._has_template = np.zeros(len(layout.eeg), bool)
        self._uncorrected_channels = np.zeros(len(layout.eeg), bool)
        self._held: list[Block] = []
        self._position = 0  # the next sample to go out
        self._beats = 0
        self._gaps: list[tuple[int, int]] = []

    def process(self, block: Block, *, final: bool = False) -> Block:
        ready = [replace(block.split(0)[0], start=self._position, raw=None)]
        self._held.append(Block(block.start, block.samples, block.flags))
        while self._position < block.stop:
            stop = max(self._position + 2 * self._second, 0 if self._live else self._period)
            if stop > block.stop and not final:
                break
            period = self._period_to(min(stop, block.stop))
            complete = len(period) == self._period or not self._live
            ready.append(self._next_second(period, complete))
            self._position = ready[-1].stop
        return Block.join(ready)

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics({"pulse": {"beats": self._beats}})
        found.bad = bad_spans(self._gaps, self._layout.rate)
        if self._live:
            found.notes.append('Pulse: method "allen" delays the live output by 1 to 2 s.')
        if not self._has_template.any():
            found.warnings.append(
                "No pulse artifact was removed: no 10 s held four regular ECG peaks and usable "
                'EEG. Check the ECG, or set pulse.method to "auto", which can do without one.'
            )
        if self._uncorrected_channels.any():
            names = np.array(self._layout.names)[self._columns][self._uncorrected_channels]
            found.warnings.append(
                "Flat or too large to average, and so left with their pulse artifact for some or "
                f"all of the time: {', '.join(names)}. Look at these channels before you use them, "
                "and check their electrodes."
            )
        return found

    def live_status(self) -> dict[str, CorrectionStatus]:
        uncorrected = bool(self._gaps) and self._gaps[-1][1] > self._position - self._second
        return {
            "pulse": CorrectionStatus(self._template, self._layout.eeg, uncorrected=uncorrected)
        }

    def _period_to(self, stop: int) -> Block:
        held = Block.join(self._held) if len(self._held) > 1 else self._held[0]
        held = held.split(stop - self._period - held.start)[1]
        self._held = [held]
        return held.split(stop - held.start)[0]

    def _next_second(self, period: Block, complete: bool) -> Block:
        first = self._position - period.start
        second = period.split(first)[1].split(self._second)[0]
        rate = self._layout.rate
        peaks = find_peaks(period.samples[:, self._layout.ecg], rate) if complete else None
        if peaks is not None:
            centres, half = peaks.indices + round(DELAY_SECONDS * rate), round(peaks.interval / 2)
            self._beats += int(np.sum((peaks.indices - first) // self._second == 0))
            self._average(period, centres, half)
        if peaks is None or not self._has_template.any():
            self._gaps.append((second.start, second.stop))
            return second
        self._uncorrected_channels |= ~self._has_template
        for onset, end in gaps(centres, half, len(period)):
            onset, end = period.start + onset, period.start + end
            if onset < second.stop and end > second.start:
                self._gaps.append((max(onset, second.start), min(end, second.stop)))
        # Where sections overlap, a sample belongs to the nearer, and is corrected once.
        offsets = np.arange(first, first + len(second))[:, None] - centres
        offset = offsets[np.arange(len(offsets)), np.abs(offsets).argmin(axis=1)]
        covered = np.flatnonzero(np.abs(offset) <= half)
        samples = second.samples.copy()
        samples[np.ix_(covered, self._columns)] -= self._template[self._max_half + offset[covered]]
        return replace(second, samples=samples)

    def _average(self, period: Block, centres: Indices, half: int) -> None:
        """Renew the waveform of each channel that has enough sections free of other artifacts."""
        centres = centres[(centres >= half) & (centres + half < len(period))]
        places = centres[:, None] + np.arange(-half, half + 1)
        places = places[~(period.flags[places] & UNUSABLE).any(axis=1)]
        if len(places) < MIN_SECTIONS:
            return
        sections = period.samples[:, self._columns][places]
        finite = np.isfinite(sections).all(axis=1, keepdims=True)
        sections = signal.detrend(np.where(finite, sections, 0), axis=1)
        used = artifact_free(sections, self._limit)
        counts = used.sum(axis=0)
        renewed = counts >= MIN_SECTIONS
        mean = np.einsum("stc,sc->tc", sections, used)[:, renewed] / counts[renewed]
        self._template[:, renewed] = np.pad(mean, [(self._max_half - half,) * 2, (0, 0)])
        self._has_template |= renewed


def artifact_free(sections: Samples, limit: float) -> NDArray[np.bool_]:
    """Which sections, of shape (section, time, channel), may be averaged on each channel."""
    sizes = np.abs(sections)
    magnitudes = sizes.mean(axis=1)
    has_signal = magnitudes > FLAT_UV  # a dropout must not set the standard for the rest
    least = np.where(has_signal, magnitudes, np.inf).min(axis=0)
    return has_signal & (magnitudes <= BURST_RATIO * least) & (sizes.max(axis=1) <= limit)
