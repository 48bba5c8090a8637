"""What the readers that build their own Raw share: samples on demand, markers, optional imports."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import mne
import numpy as np

from quietbore.core.breaks import MNE_BOUNDARY
from quietbore.util.errors import QuietboreError

Mark = tuple[str, int, int]  # text, first sample, length in samples

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}


class LazyRaw(mne.io.BaseRaw):
    """`read(start, stop)` gives stored values of shape (channel, time); `gains` scale them."""

    def __init__(
        self,
        info: mne.Info,
        length: int,
        path: Path,
        read: Callable[[int, int], np.ndarray],
        gains: Iterable[float],
        units: Iterable[str] | None = None,
    ) -> None:
        if not length:
            raise QuietboreError("it holds no samples")
        stored = [{"read": read, "gains": np.fromiter(gains, float)[:, None]}]
        super().__init__(info, False, [0], [length - 1], [path], stored, verbose="error")
        if units is not None:  # set afterwards, since MNE would drop those that it does not know
            named = ("µV" if is_voltage(unit) else unit or "n/a" for unit in units)
            self._orig_units = dict(zip(info.ch_names, named, strict=True))

    def _read_segment_file(
        self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        stored = self._raw_extras[fi]
        data[:] = (stored["read"](start, stop) * stored["gains"])[idx]


def is_voltage(unit: str) -> bool:
    return unit.lower() in _VOLTS


def gain_of(unit: str) -> float:
    """To volts from a voltage. Other units are kept."""
    return _VOLTS.get(unit.lower(), 1.0)


def join_marks(samples: Iterable[int]) -> list[Mark]:
    """A break in time before each of these samples, marked as MNE marks one."""
    return [(text, at, 0) for at in samples for text in MNE_BOUNDARY]


def set_marks(raw: mne.io.BaseRaw, marks: Iterable[Mark], warnings: list[str]) -> None:
    """Make them the Raw's annotations. Those at no sample of it are dropped, with a warning."""
    marks, rate = list(marks), raw.info["sfreq"]
    kept = [mark for mark in marks if 0 <= mark[1] < raw.n_times]
    if dropped := len(marks) - len(kept):
        warnings.append(
            f"Events at times when nothing was recorded were dropped: {dropped}. "
            "Allow for them if you match events to a log by their order."
        )
    onsets = [first / rate for _, first, _ in kept]
    durations = [np.clip(length, 0, raw.n_times - first) / rate for _, first, length in kept]
    texts = [text for text, _, _ in kept]
    raw.set_annotations(mne.Annotations(onsets, durations, texts), emit_warning=False)


def require(package: str, format: str) -> Any:
    """Import an optional reader, or say how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise QuietboreError(
            f"{format} needs the package {package} ({error}); run `pip install {package}`, "
            "or install Quietbore with its `formats` extra"
        ) from error
