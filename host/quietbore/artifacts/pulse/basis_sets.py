"""Optimal basis sets (Niazy et al. 2005), through MNE."""

from __future__ import annotations

import numpy as np

from quietbore.artifacts.pulse.sections import DELAY_SECONDS, Indices, bad_spans, gaps
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import BEAT_KINDS, Event, standing_beats
from quietbore.core.flags import UNUSABLE
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.dsp import signal
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne

COMPONENTS = 4  # MNE's default; more take more of each beat's EEG
MIN_BEATS = 12  # with fewer, the components span each beat's EEG as well
DRIFT_HZ = 0.3  # below any heart rate; lower would let drift become a component
MAX_INTERVAL_SECONDS = 2.0  # a longer median interval means that most beats were missed


class BasisSets(Stage):
    """Fits each beat of each channel with the mean beat and its first principal components.

    The components come from the whole recording, so every sample is held until the last.
    """

    def __init__(self, layout: Layout, *, live: bool) -> None:
        if live:
            raise QuietboreError(
                'pulse.method "obs" needs the whole recording, so it cannot run live: use "auto" '
                "now, and clean the recorded file with it afterwards"
            )
        self._layout = layout
        self._held: list[Block] = []
        self._events: list[Event] = []
        self._diagnostics = Diagnostics()

    def process(self, block: Block, *, final: bool = False) -> Block:
        self._events += [event for event in block.events if event.kind in BEAT_KINDS]
        self._held.append(Block(block.start, block.samples, block.flags))
        if not final:
            return Block(0, block.samples[:0], block.flags[:0], block.events)
        recording, self._held = Block.join(self._held), []
        recording = Block(0, recording.samples.copy(), recording.flags)
        self._correct(recording)
        return Block(0, recording.samples, recording.flags, block.events)

    def diagnostics(self) -> Diagnostics:
        return self._diagnostics

    def _correct(self, recording: Block) -> None:
        """Subtract the artifact in place."""
        rate, length = self._layout.rate, len(recording)
        beats = np.array([beat.index for beat in standing_beats(self._events)])
        centres = np.unique(np.rint(beats + DELAY_SECONDS * rate).astype(np.intp))
        centres = centres[(centres >= 0) & (centres < length)]
        centres = _unflagged(centres, recording)
        self._diagnostics.decisions["pulse"] = {"beats": len(beats), "beats_fitted": 0}
        if len(centres) < MIN_BEATS or 2 * _half_width(centres) > MAX_INTERVAL_SECONDS * rate:
            self._diagnostics.warnings.append(
                f"No pulse artifact was removed: the usable heartbeats ({len(centres)}) are too "
                "few or too far apart for basis sets. Check them with `quietbore beats`, or set "
                'pulse.method to "auto".'
            )
            self._diagnostics.bad = bad_spans([(0, length)], rate)
            return
        for column in self._layout.eeg:
            recording.samples[:, column] -= _artifact(recording.samples[:, column], centres, rate)
        self._diagnostics.decisions["pulse"]["beats_fitted"] = len(centres)
        # A section that an end cuts short is fitted, but not well enough to be trusted.
        half = _half_width(centres)
        inside = centres[(centres >= half) & (centres + half < length)]
        ends = [(0, int(inside[0]) - half), (int(inside[-1]) + half + 1, length)]
        self._diagnostics.bad = bad_spans(sorted(gaps(inside, half, length) + ends), rate)


def _half_width(centres: Indices) -> int:
    """The samples on each side of a centre that MNE fits."""
    return round(float(np.median(np.diff(centres))) / 2)


def _unflagged(centres: Indices, recording: Block) -> Indices:
    """Without the sections whose gradient artifact or filled samples would become components."""
    if len(centres) < 2:
        return centres
    half = _half_width(centres)
    flags = [recording.flags[max(centre - half, 0) : centre + half + 1] for centre in centres]
    return centres[[not (section & UNUSABLE).any() for section in flags]]


def _artifact(channel: Samples, centres: Indices, rate: float) -> Samples:
    """What MNE would subtract from one channel. Offset and drift are kept from it."""
    finite = np.isfinite(channel)
    if not finite.any() or not np.ptp(channel[finite]):
        return np.zeros(len(channel))
    filled = np.interp(np.arange(len(channel)), np.flatnonzero(finite), channel[finite])
    high_pass = signal.butter(2, DRIFT_HZ, "high", fs=rate, output="sos")
    settling = min(round(rate / DRIFT_HZ), len(channel) - 1)
    detrended = signal.sosfiltfilt(high_pass, filled, padtype="even", padlen=settling)
    # MNE fails on a section that touches either end.
    margin = 2 * _half_width(centres) + 2
    padded = np.pad(detrended - detrended.mean(), margin)
    raw = mne.io.RawArray(padded[None], mne.create_info(["EEG"], rate, "eeg"), verbose="error")
    times = (centres + margin + 0.25) / rate  # safely inside the sample, however MNE rounds
    cleaned = mne.preprocessing.apply_pca_obs(
        raw, ["EEG"], qrs_times=times, n_components=COMPONENTS, verbose="error"
    )
    return (padded - cleaned.get_data()[0])[margin:-margin]
