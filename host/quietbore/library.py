"""`quietbore.clean`, for MNE users."""

from __future__ import annotations

import os
import warnings

import mne
import numpy as np

from quietbore.cleaning import Cleaning, model_rack, prepared
from quietbore.errors import QuietboreError


def clean(
    raw: mne.io.BaseRaw,
    *,
    live: bool = False,
    rate: float | None = None,
    setup: str | os.PathLike[str] | None = None,
) -> mne.io.BaseRaw:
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
        The path of a TOML setup file.

    Raises
    ------
    QuietboreError
        If the recording or a setting cannot be used.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise QuietboreError(f"clean takes an MNE Raw, not {type(raw).__name__}")
    recording, settings = prepared(raw, setup, rate, live=live)
    cleaning = Cleaning(recording, settings, model_rack if live else None)
    data = np.hstack([(block.samples / recording.scales).T for block in cleaning.blocks()])

    first = round(raw.first_samp * cleaning.rate / recording.rate)
    cleaned = mne.io.RawArray(data, _info_at(raw.info, cleaning.rate), first, verbose="error")
    # Appending keeps each annotation's channels and extras, and crops none at the end.
    for annotation in raw.annotations:
        cleaned.annotations.append(
            annotation["onset"] - raw.first_time + cleaned.first_time,
            annotation["duration"],
            annotation["description"],
            ch_names=[annotation.get("ch_names", ())],
            extras=[annotation.get("extras")],
        )
    findings = cleaning.findings()
    for span in findings.bad:
        onset = cleaned.first_time + span.onset
        cleaned.annotations.append(onset, span.duration, f"BAD_{span.reason}")
    for mark in findings.marks:
        cleaned.annotations.append(cleaned.first_time + mark.onset, 0, mark.text)
    if recording.names != tuple(raw.ch_names):
        cleaned.rename_channels(dict(zip(raw.ch_names, recording.names, strict=True)))
    for note in findings.notes:
        mne.utils.logger.info(note)
    for warning in findings.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return cleaned


def _info_at(info: mne.Info, rate: float) -> mne.Info:
    info = info.copy()
    # MNE has no public way to set these but to resample the data itself.
    with info._unlock():
        info["sfreq"] = rate
        info["lowpass"] = min(info["lowpass"], rate / 2)
    return info
