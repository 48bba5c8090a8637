"""Finding the vibration in a window of spectra, and a filter that estimates it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pump.brain_maps import BrainMaps
from quietbore.artifacts.pump.filters import course_spectra, spatial_filters, wiener_taps
from quietbore.artifacts.pump.peaks import (
    LINE_HZ,
    MAINS_HZ,
    Mask,
    free_of_lines,
    narrow_peaks,
    slice_rates,
)
from quietbore.artifacts.pump.sources import (
    LEAKAGE,
    MIN_FRAMES,
    MIN_MICROVOLTS,
    Source,
    in_step,
    narrow_sources,
)
from quietbore.artifacts.pump.spectra import Floats, Window, mean_power, power
from quietbore.artifacts.pump.strokes import rung_together
from quietbore.core.layout import Layout
from quietbore.dsp.head_model import head_model

MAX_PEAKS = 12  # that are examined; each costs time
# A map that the brain could make is taken for vibration only if it rings at a piston's rate and
# is larger than a steady response, in microvolts rms over the channels.
LARGE_MICROVOLTS = 2.5
STEP_LIMIT = 2.0  # times a frame's usual largest; lower spreads less of a pop, and cuts crests


@dataclass(frozen=True)
class VibrationFilter:
    """Vibration is `maps` times `taps` convolved with what `filters` make of the steps.

    A step is the difference between successive samples. It is first cut to its channel's entry in
    `step_limits`, so that one electrode's pop does not reach the others. `maps` and `filters` are
    of shape (map, EEG channel).
    """

    step_limits: Floats
    filters: Floats
    taps: Floats
    maps: Floats


@dataclass(frozen=True)
class Vibration:
    """`filter` estimates the `removed` sources. Those `left` cannot be told from the brain."""

    filter: VibrationFilter | None = None
    removed: list[Source] = field(default_factory=list)
    left: list[Source] = field(default_factory=list)


class VibrationSearch:
    """For windows of the layout's EEG. A `causal` filter uses past samples only."""

    def __init__(self, layout: Layout, *, causal: bool) -> None:
        self._layout, self._causal = layout, causal
        self._head = head_model(layout)
        self._modelled: tuple[bytes, BrainMaps | None] = (b"", None)

    def find(self, window: Window, centres: NDArray[np.intp]) -> Vibration:
        """The vibration that shows in any of the window's frames with these `centres`."""
        if len(window.centres) < MIN_FRAMES:
            return Vibration()
        hertz, channel_power = window.hertz, mean_power(window.spectra)
        spectrum, free = channel_power.mean(axis=1), free_of_lines(hertz, MAINS_HZ)
        if not narrow_peaks(hertz, spectrum, free):
            return Vibration()
        free &= free_of_lines(hertz, slice_rates(hertz, channel_power))
        brain = self._brain_maps(window)
        sources = [
            source
            for source in _peak_sources(window, spectrum, free, brain)
            if np.isin(source.present, centres).any()
        ]
        maps = np.zeros((len(window.channels), 0))
        removed: list[Source] = []
        kept: list[Source] = []
        rough = [source for source in sources if brain.is_rough(source.scalp_map)]
        for source in sorted(sources, key=lambda source: -source.microvolts):
            is_vibration = any(in_step(window, source, other) for other in rough) or (
                _is_large(source) and rung_together(window, source, sources)
            )
            if is_vibration and brain.is_separable(wider := _spanning(maps, source.scalp_map)):
                maps = wider
                removed.append(source)
            else:
                kept.append(source)
        left = [source for source in kept if _is_large(source)]
        if not removed:
            return Vibration(left=left)
        filters = spatial_filters(window, free, [source.scalp_map for source in kept], maps, brain)
        return Vibration(self._filter(window, free, removed, maps, filters, brain), removed, left)

    def _filter(
        self,
        window: Window,
        free: Mask,
        sources: list[Source],
        maps: Floats,
        filters: Floats,
        brain: BrainMaps,
    ) -> VibrationFilter:
        peaks = sorted({source.hertz for source in sources})
        vibration, other = course_spectra(window, free, peaks, maps, filters, brain)
        steps = np.median(window.largest_steps[np.isin(window.centres, sources[0].present)], axis=0)
        limits = STEP_LIMIT * np.maximum(steps, np.median(steps))
        placing = np.eye(len(self._layout.eeg))[window.channels]
        taps = wiener_taps(window, vibration, other, causal=self._causal)
        return VibrationFilter(limits @ placing, filters.T @ placing, taps, maps.T @ placing)

    def _brain_maps(self, window: Window) -> BrainMaps:
        if self._modelled[0] != (key := window.channels.tobytes()):
            self._modelled = key, BrainMaps.of_head(self._head, window.channels)
        return self._modelled[1] or BrainMaps.of_rhythms(window)


def _peak_sources(window: Window, spectrum: Floats, free: Mask, brain: BrainMaps) -> list[Source]:
    """The sources of every narrow peak, those on the slope of a stronger one included.

    These show once the stronger one's map is taken out of the spectrum.
    """
    sources: list[Source] = []
    examined: list[float] = []
    maps, rest = np.zeros((len(window.channels), 0)), spectrum
    while peaks := [
        peak
        for peak in narrow_peaks(window.hertz, rest, free)
        if all(abs(peak - other) > LINE_HZ for other in examined)
    ][: MAX_PEAKS - len(examined)]:
        examined += peaks
        for peak in peaks:
            for source in narrow_sources(window, free, peak, brain):
                sources.append(source)
                maps = _spanning(maps, source.scalp_map)
        found = power(window.spectra @ maps.astype(np.float32)).mean(axis=0).sum(axis=1)
        rest = np.maximum(spectrum - found / len(maps), LEAKAGE * spectrum)
    return sources


def _is_large(source: Source) -> bool:
    """Over most of the head, and not only on a faulty electrode."""
    spread = np.median(np.abs(source.scalp_map)) > source.microvolts / 4
    return bool(spread and source.microvolts >= LARGE_MICROVOLTS)


def _spanning(maps: Floats, scalp_map: Floats) -> Floats:
    """The orthonormal `maps`, with one more if much of `scalp_map` lies outside them."""
    new = scalp_map - maps @ (maps.T @ scalp_map)
    if np.sqrt(np.mean(new**2)) < MIN_MICROVOLTS:
        return maps
    return np.column_stack([maps, new / np.linalg.norm(new)])
