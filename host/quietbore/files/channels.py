"""Telling scalp channels and the ECG apart."""

import re
from collections.abc import Collection, Sequence

from quietbore.errors import QuietboreError
from quietbore.settings import nearest
from quietbore.stages.block import Layout

_ECG_NAME = re.compile("e[ck]g", re.IGNORECASE)
_NOT_SCALP_NAME = re.compile("e[ckom]g", re.IGNORECASE)


def find_layout(
    rate: float,
    names: Sequence[str],
    ecg_name: str = "",
    types: Sequence[str] | None = None,
    bad: Collection[int] = (),
) -> Layout:
    """The layout of voltage channels, from their names and, if known, their MNE types."""
    types = types or ["eeg"] * len(names)
    if ecg_name and ecg_name not in names:
        raise QuietboreError(f"there is no ECG channel {ecg_name!r}{nearest(ecg_name, names)}")
    leads = [
        *(n for n, name in enumerate(names) if name == ecg_name),
        *(n for n, kind in enumerate(types) if kind == "ecg"),
        *(n for n, name in enumerate(names) if _ECG_NAME.search(name)),
    ]
    eeg = tuple(
        n
        for n, name in enumerate(names)
        if types[n] == "eeg"
        and n not in leads
        and n not in bad
        and not _NOT_SCALP_NAME.search(name)
    )
    return Layout(rate, tuple(names), eeg, leads[0] if leads else None)
