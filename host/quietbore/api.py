"""`quietbore.clean`, for MNE users."""

from __future__ import annotations

import os
import warnings

import mne
import numpy as np

from quietbore.io.writers.fif import info_and_first_sample, label
from quietbore.offline.cleaning import Cleaning, prepared
from quietbore.rack.model.rack import model_rack
from quietbore.util.errors import QuietboreError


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

    info, first = info_and_first_sample(recording, cleaning.rate)
    cleaned = mne.io.RawArray(data, info, first, verbose="error")
    label(cleaned, recording, diagnostics := cleaning.diagnostics())
    for note in diagnostics.notes:
        mne.utils.logger.info(note)
    for warning in diagnostics.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return cleaned
