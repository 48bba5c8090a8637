"""Opening a recording, whatever its format."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

from quietbore.config.input import InputSettings
from quietbore.io.readers.opened import OpenedFile, check_limits
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne


def open_file(path: Path, settings: InputSettings | None = None) -> OpenedFile:
    """Open a recording without loading its samples. MNE's warnings are kept in the result.

    Parameters
    ----------
    path
        XDF, or any format that MNE reads. For BrainVision and Curry, any of the files.
    settings
        What a file may leave in doubt.
    """
    if not path.exists():
        raise QuietboreError(f"there is no file {path}")
    with reading(str(path)), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        opened = _open(path, settings or InputSettings())
        check_limits(opened.raw.info["nchan"], opened.raw.info["sfreq"])
    messages = (str(warning.message) for warning in caught if warning.category is RuntimeWarning)
    opened.warnings += dict.fromkeys(" ".join(text.split()) for text in messages)
    opened.files += [Path(name) for name in opened.raw.filenames if name]
    return opened


def _open(path: Path, settings: InputSettings) -> OpenedFile:
    suffix = path.suffix.lower()
    if suffix in (".eeg", ".vmrk", ".dat") and path.with_suffix(".vhdr").exists():
        path, suffix = path.with_suffix(".vhdr"), ".vhdr"
    if suffix == ".vhdr":
        from quietbore.io.readers.brainvision import open_brainvision

        return open_brainvision(path)
    if suffix == ".cnt":
        from quietbore.io.readers.ant import is_ant, open_ant
        from quietbore.io.readers.neuroscan import open_neuroscan

        return open_ant(path) if is_ant(path) else open_neuroscan(path, settings)
    if suffix == ".mff":
        from quietbore.io.readers.mff import open_mff

        return open_mff(path)
    if path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz")):
        from quietbore.io.readers.xdf import open_xdf

        return open_xdf(path, settings.xdf_stream)
    from quietbore.io.readers.curry import curry_data, open_curry

    if data := curry_data(path):
        return open_curry(data)
    if suffix in (".edf", ".bdf"):
        from quietbore.io.readers.edf import open_edf

        return open_edf(path)
    opened = OpenedFile(mne.io.read_raw(path, verbose="warning"), [path])
    if suffix == ".set":
        from quietbore.io.readers.eeglab_units import eeglab_units

        opened.units = eeglab_units(path, opened.raw.ch_names)
    if opened.raw.n_times:  # a header may claim more than there is
        with reading("its last sample, so the file is cut short"):
            opened.raw.get_data(start=opened.raw.n_times - 1, verbose="error")
    return opened


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn any exception into a QuietboreError: MNE raises all kinds on a damaged file."""
    try:
        yield
    except Exception as error:
        cause = " ".join(str(error).split()) or "it is damaged, or is not a recording"
        raise QuietboreError(f"cannot read {what}: {cause}") from error
