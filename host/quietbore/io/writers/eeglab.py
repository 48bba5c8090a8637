"""An EEGLAB dataset: a MATLAB structure, and beside it the float32 samples of the scratch file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from quietbore.core.breaks import EEGLAB_BOUNDARY
from quietbore.io.recording import Recording
from quietbore.io.writers.scratch import ScratchRecording

_EMPTY = (
    "times icaact icawinv icasphere icaweights icachansind urchanlocs urevent eventdescription "
    "epoch epochdescription reject stats specdata specicaact splinefile icasplinefile dipfit"
)
_BLANK = "filepath subject group condition session history"
_PLACE = ("X", "Y", "Z", "sph_theta", "sph_phi", "sph_radius", "theta", "radius")


def write_eeglab(path: Path, scratch: ScratchRecording) -> list[str]:
    """Write the file, and return warnings about what the format could not hold."""
    recording, length, data = scratch.recording, scratch.length, path.with_suffix(".fdt")
    events = [  # a boundary lies halfway between two samples
        (text, first + (0.5 if first and text == EEGLAB_BOUNDARY else 1.0), float(count))
        for text, first, count in scratch.markers()
    ]
    date = recording.raw.info["meas_date"]
    dataset = {
        **dict.fromkeys(_EMPTY.split(), np.zeros((0, 0))),
        **dict.fromkeys(_BLANK.split(), ""),
        "setname": path.stem,
        "filename": path.name,
        "comments": "Cleaned by Quietbore",
        "nbchan": float(len(recording.names)),
        "trials": 1.0,
        "pnts": float(length),
        "srate": scratch.rate,
        "xmin": 0.0,
        "xmax": (length - 1) / scratch.rate,
        "data": data.name,
        "datfile": data.name,
        "chanlocs": _channels(recording),
        "chaninfo": {"nosedir": "+X"},
        "ref": "common",
        "event": _structures(("type", "latency", "duration"), events),
        "etc": {"T0": np.array(date.timetuple()[:6], float) if date else np.zeros((0, 0))},
        "saved": "yes",
    }
    savemat(path, {"EEG": dataset}, appendmat=False)
    scratch.data.replace(data)
    return []


def _channels(recording: Recording) -> np.ndarray:
    places = [_place(channel["loc"][:3]) for channel in recording.raw.info["chs"]]
    rows = list(zip(recording.names, map(str.upper, recording.types), recording.units, strict=True))
    if not any(places):
        return _structures(("labels", "type", "unit"), rows)
    unknown = (np.zeros((0, 0)),) * len(_PLACE)
    placed = [(*row, *(place or unknown)) for row, place in zip(rows, places, strict=True)]
    return _structures(("labels", "type", "unit", *_PLACE), placed)


def _place(metres: np.ndarray) -> tuple[float, ...]:
    """The `_PLACE` fields, in millimetres and degrees, or none if the position is unknown.

    MNE's axes point right, to the nose and up; EEGLAB's to the nose, left and up.
    """
    if not (np.isfinite(metres).all() and metres.any()):
        return ()
    x, y, z = 1000 * np.array([metres[1], -metres[0], metres[2]], float)
    azimuth, elevation = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    distance = np.sqrt(x * x + y * y + z * z)
    return x, y, z, azimuth, elevation, distance, -azimuth, 0.5 - elevation / 180


def _structures(fields: tuple[str, ...], rows: list[tuple[Any, ...]]) -> np.ndarray:
    return np.array(rows, [(field, object) for field in fields]) if rows else np.zeros((0, 0))
