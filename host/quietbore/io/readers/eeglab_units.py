"""The units that an EEGLAB dataset gives with its channels' locations, which MNE does not read."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from scipy.io import loadmat

from quietbore.io.readers.opened import StatedUnit

APPLIED = 1e-6  # MNE takes every channel for microvolts
_FIELDS = ("EEG", "chanlocs")  # a dataset is saved as one structure, or as its fields


def eeglab_units(path: Path, names: Sequence[str]) -> dict[str, StatedUnit]:
    try:
        found = loadmat(path, appendmat=False, variable_names=_FIELDS, simplify_cells=True)
    except NotImplementedError:  # MATLAB's version 7.3, which is HDF5
        return {}
    places = found.get("EEG", found).get("chanlocs", ())
    places = [places] if isinstance(places, dict) else places
    texts = (place.get("unit", place.get("units")) for place in places)
    return {
        name: StatedUnit(text, APPLIED)
        for name, text in zip(names, texts, strict=False)
        if isinstance(text, str)
    }
