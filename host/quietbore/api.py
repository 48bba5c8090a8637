"""`quietbore.clean`, for MNE users."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from quietbore.io.cleaned import plain
from quietbore.io.writers.fif import info_and_first_sample, label
from quietbore.offline.cleaning import Cleaning, open_recording
from quietbore.rack.model.rack import model_rack
from quietbore.util.errors import QuietboreError
from quietbore.util.jit import on_compiling
from quietbore.util.lazy import mne

Settings = str | os.PathLike[str] | Mapping[str, Any] | None


@dataclass(frozen=True)
class CleaningDetails:
    """What `clean` found and decided.

    Attributes
    ----------
    beats
        The R peaks that were used, in seconds from the recording's first sample, shape (beat,).
    decisions
        What the sidecar holds under "decisions": the scanner's runs, the pulse filter and so on.
    notes, warnings
        What was done, and what needs attention, in sentences.
    """

    beats: NDArray[np.float64]
    decisions: dict[str, Any]
    notes: list[str]
    warnings: list[str]


@overload
def clean(
    raw: mne.io.BaseRaw,
    *,
    live: bool = ...,
    rate: float | None = ...,
    setup: Settings = ...,
    beats: ArrayLike | None = ...,
    return_details: Literal[False] = ...,
) -> mne.io.BaseRaw: ...
@overload
def clean(
    raw: mne.io.BaseRaw,
    *,
    live: bool = ...,
    rate: float | None = ...,
    setup: Settings = ...,
    beats: ArrayLike | None = ...,
    return_details: Literal[True],
) -> tuple[mne.io.BaseRaw, CleaningDetails]: ...
def clean(
    raw: mne.io.BaseRaw,
    *,
    live: bool = False,
    rate: float | None = None,
    setup: Settings = None,
    beats: ArrayLike | None = None,
    return_details: bool = False,
) -> mne.io.BaseRaw | tuple[mne.io.BaseRaw, CleaningDetails]:
    """Return a copy of `raw` without the gradient and pulse artifacts.

    Whatever could not be cleaned is annotated as `BAD_`. Notes go to MNE's log, and warnings are
    raised as RuntimeWarning.

    Parameters
    ----------
    raw
        The recording, loaded or not. It is left as it is.
    live
        Use only past samples, as the rack would.
    rate
        The output's rate in Hz: by default 500, or the input's if that is lower.
    setup
        The path of a TOML setup file, or its tables as a mapping, such as
        `{"pulse": {"method": "average"}}` or `{"pulse.method": "average"}`.
    beats
        R peaks to use instead of finding them, in seconds from the first sample, shape (beat,).
    return_details
        Also return the heartbeats and the decisions.

    Returns
    -------
    cleaned
        The cleaned recording, loaded.
    details
        A `CleaningDetails`, only if `return_details` is set.

    Raises
    ------
    QuietboreError
        If the recording, a setting or the beats cannot be used.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise QuietboreError(f"clean takes an MNE Raw, not {type(raw).__name__}")
    with on_compiling(lambda what: mne.utils.logger.info(f"Compiling {what}")):
        recording, settings = open_recording(raw, setup, rate, live=live)
        given = None if beats is None else _beat_times(beats, recording.length / recording.rate)
        cleaning = Cleaning(recording, settings, model_rack if live else None, given)
        data = np.hstack([(block.samples / recording.scales).T for block in cleaning.blocks()])

    info, first = info_and_first_sample(recording, cleaning.rate)
    cleaned = mne.io.RawArray(data, info, first, verbose="error")
    label(cleaned, recording, found := cleaning.diagnostics())
    for note in found.notes:
        mne.utils.logger.info(note)
    for warning in found.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    if not return_details:
        return cleaned
    used = np.array(cleaning.beats())
    return cleaned, CleaningDetails(used, plain(found.decisions), found.notes, found.warnings)


def _beat_times(beats: ArrayLike, seconds: float) -> list[float]:
    try:
        times = np.asarray(beats, dtype=float)
    except (TypeError, ValueError) as error:
        raise QuietboreError(f"beats must be times in seconds ({error})") from error
    if times.ndim != 1 or not times.size:
        raise QuietboreError(
            f"beats must be a list of times in seconds, not an array of shape {times.shape}; "
            "for MNE events, pass (events[:, 0] - raw.first_samp) / raw.info['sfreq']"
        )
    if outside := [time for time in times.tolist() if not 0 <= time <= seconds]:
        raise QuietboreError(
            f"beats holds {outside[0]:g}, outside the recording's {seconds:g} s; "
            "give seconds from its first sample, not sample numbers"
        )
    return list(times.tolist())
