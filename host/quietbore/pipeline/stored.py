"""What a pulse method reads from a file: an earlier ICA filter, or a fixed average artifact."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from quietbore.artifacts.pulse.ica.matrix import FILTER_VERSION, FilterMatrix
from quietbore.config.maglink import points
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Samples
from quietbore.core.layout import Layout
from quietbore.io.readers import reading
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne


def saved_filter(layout: Layout, settings: PulseSettings) -> FilterMatrix | None:
    """The ICA filter in the sidecar that the settings name, in this layout's channel order."""
    if settings.method != "ica" or not (path := settings.ica.load):
        return None
    with reading(path):
        sidecar = json.loads(Path(path).read_bytes())
    try:
        saved = sidecar["decisions"]["pulse"]["filter"]
        if (version := saved["version"]) != FILTER_VERSION:
            raise QuietboreError(
                f"the filter in {path} is of version {version!r}; "
                f"this release reads version {FILTER_VERSION}"
            )
        channels = [str(name) for name in saved["channels"]]
        weights = np.array([saved["maps"], saved["readers"]], float)
    except (KeyError, TypeError, ValueError) as error:
        raise QuietboreError(f'{path} holds no filter saved by pulse.method = "ica"') from error
    if weights.ndim != 3 or weights.shape[1] != len(channels) or not np.isfinite(weights).all():
        raise QuietboreError(f"the filter in {path} is damaged")
    names = _eeg_names(layout)
    needed = np.array(channels)[weights.any(axis=(0, 2))].tolist()
    if absent := [name for name in needed if name not in names]:
        raise QuietboreError(
            f"the filter in {path} needs {', '.join(absent)}, not among this recording's good EEG"
        )
    return FilterMatrix(names, *weights[:, _places(names, channels, path)])


def fixed_average(layout: Layout, settings: PulseSettings) -> Samples | None:
    """One epoch of the EEG columns, in microvolts, from the evoked file that the settings name."""
    if settings.method != "maglink" or not (path := settings.maglink.average_file):
        return None
    with reading(path):
        evoked = mne.read_evokeds(path, condition=0, proj=False, verbose="error")
    if not np.isclose(rate := evoked.info["sfreq"], layout.rate):
        raise QuietboreError(f"{path} is sampled at {rate:g} Hz, the output at {layout.rate:g} Hz")
    start, end = points(settings.maglink.epoch_ms, layout.rate)
    if start < evoked.first or end > evoked.last + 1:
        raise QuietboreError(
            f"{path} runs from {1000 * evoked.tmin:.0f} to {1000 * evoked.tmax:.0f} ms, "
            "which does not cover pulse.maglink.epoch_ms"
        )
    rows = _places(_eeg_names(layout), evoked.ch_names, path)
    average = 1e6 * evoked.data[rows, start - evoked.first : end - evoked.first].T
    if not np.isfinite(average).all():
        raise QuietboreError(f"{path} has values that are not numbers")
    return average


def _eeg_names(layout: Layout) -> tuple[str, ...]:
    return tuple(layout.names[column] for column in layout.eeg)


def _places(names: Sequence[str], stored: Sequence[str], path: str) -> list[int]:
    if unknown := [name for name in names if name not in stored]:
        raise QuietboreError(f"{path} has no channel {', '.join(unknown)}")
    return [stored.index(name) for name in names]
