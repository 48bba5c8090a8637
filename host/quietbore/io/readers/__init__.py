"""Opening a recording, whatever its format."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import mne

from quietbore.io.readers.opened import OpenedFile, check_limits
from quietbore.util.errors import QuietboreError


def open_file(path: Path, cnt_bits: int = 0) -> OpenedFile:
    """The recording in a file, with its samples left there. What MNE warns of is kept."""
    if not path.exists():
        raise QuietboreError(f"there is no file {path}")
    with reading(str(path)), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        source = _open(path, cnt_bits)
        check_limits(source.raw.info["nchan"], source.raw.info["sfreq"])
    told = (str(warning.message) for warning in caught if warning.category is RuntimeWarning)
    source.warnings += dict.fromkeys(" ".join(text.split()) for text in told)
    source.files += [Path(name) for name in source.raw.filenames if name]
    return source


def _open(path: Path, cnt_bits: int) -> OpenedFile:
    suffix = path.suffix.lower()
    if suffix in (".eeg", ".vmrk", ".dat") and path.with_suffix(".vhdr").exists():
        path, suffix = path.with_suffix(".vhdr"), ".vhdr"
    if suffix == ".vhdr":
        from quietbore.io.readers.brainvision import open_brainvision

        return open_brainvision(path)
    if suffix == ".cnt":
        from quietbore.io.readers.neuroscan import open_neuroscan

        return open_neuroscan(path, cnt_bits)
    if suffix in (".edf", ".bdf"):
        from quietbore.io.readers.edf import open_edf

        return open_edf(path)
    source = OpenedFile(mne.io.read_raw(path, verbose="warning"), [path])
    if source.raw.n_times:  # a header may claim more than there is
        with reading("its last sample, so the file is cut short"):
            source.raw.get_data(start=source.raw.n_times - 1, verbose="error")
    return source


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    """MNE's readers meet a damaged file with any exception at all."""
    try:
        yield
    except Exception as error:
        cause = " ".join(str(error).split()) or "it is damaged, or is not a recording"
        raise QuietboreError(f"cannot read {what}: {cause}") from error
