"""Optimal basis sets (Niazy et al. 2005), through MNE."""

from __future__ import annotations

import mne
import numpy as np
from scipy import signal

from quietbore.artifacts.pulse.sections import (
    DELAY_SECONDS,
    Indices,
    bad_spans,
    gaps,
    standing_beats,
)
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import Event
from quietbore.core.flags import UNUSABLE
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.util.errors import QuietboreError

COMPONENTS = 4
MIN_BEATS = 12  # with fewer, the components span each beat's EEG as well
DRIFT_HZ = 0.3
LONGEST_INTERVAL_SECONDS = 2.0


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
        self._found = Diagnostics()

    def process(self, block: Block, *, final: bool = False) -> Block:
        self._events += block.events
        self._held.append(Block(block.start, block.samples, block.flags))
        if not final:
            return Block(0, block.samples[:0], block.flags[:0], block.events)
        whole, self._held = Block.join(self._held), []
        whole = Block(0, whole.samples.copy(), whole.flags)
        self._correct(whole)
        return Block(0, whole.samples, whole.flags, block.events)

    def diagnostics(self) -> Diagnostics:
        return self._found

    def _correct(self, whole: Block) -> None:
        """Subtract the artifact in place."""
        rate, length = self._layout.rate, len(whole)
        beats = np.array(standing_beats(self._events))
        centres = np.unique(np.rint(beats + DELAY_SECONDS * rate).astype(np.intp))
        centres = centres[(centres >= 0) & (centres < length)]
        centres = _unflagged(centres, whole)
        self._found.decisions["pulse"] = {"beats": len(beats), "beats_fitted": 0}
        if len(centres) < MIN_BEATS or 2 * _half(centres) > LONGEST_INTERVAL_SECONDS * rate:
            self._found.warnings.append(
                f"Pulse: too few usable heartbeats ({len(centres)}) for basis sets; "
                "nothing was removed."
            )
            self._found.bad = bad_spans([(0, length)], rate)
            return
        for column in self._layout.eeg:
            whole.samples[:, column] -= _artifact(whole.samples[:, column], centres, rate)
        self._found.decisions["pulse"]["beats_fitted"] = len(centres)
        # A section that an end cuts short is fitted, but not well enough to be trusted.
        half = _half(centres)
        inside = centres[(centres >= half) & (centres + half < length)]
        ends = [(0, int(inside[0]) - half), (int(inside[-1]) + half + 1, length)]
        self._found.bad = bad_spans(sorted(gaps(inside, half, length) + ends), rate)


def _half(centres: Indices) -> int:
    """The samples on each side of a centre that MNE fits."""
    return round(float(np.median(np.diff(centres))) / 2)


def _unflagged(centres: Indices, whole: Block) -> Indices:
    """Without the sections whose gradient artifact or filled samples would become components."""
    if len(centres) < 2:
        return centres
    half = _half(centres)
    flags = [whole.flags[max(centre - half, 0) : centre + half + 1] for centre in centres]
    return centres[[not (section & UNUSABLE).any() for section in flags]]


def _artifact(channel: Samples, centres: Indices, rate: float) -> Samples:
    """What MNE would subtract from one channel. Offset and drift are kept from it."""
    finite = np.isfinite(channel)
    if not finite.any() or not np.ptp(channel[finite]):
        return np.zeros(len(channel))
    filled = np.interp(np.arange(len(channel)), np.flatnonzero(finite), channel[finite])
    high_pass = signal.butter(2, DRIFT_HZ, "high", fs=rate, output="sos")
    settling = min(round(rate / DRIFT_HZ), len(channel) - 1)
    waves = signal.sosfiltfilt(high_pass, filled, padtype="even", padlen=settling)
    # MNE fails on a section that touches either end.
    margin = 2 * _half(centres) + 2
    padded = np.pad(waves - waves.mean(), margin)
    raw = mne.io.RawArray(padded[None], mne.create_info(["EEG"], rate, "eeg"), verbose="error")
    times = (centres + margin + 0.25) / rate  # safely inside the sample, however MNE rounds
    cleaned = mne.preprocessing.apply_pca_obs(
        raw, ["EEG"], qrs_times=times, n_components=COMPONENTS, verbose="error"
    )
    return (padded - cleaned.get_data()[0])[margin:-margin]
