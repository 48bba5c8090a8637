"""What the files around a BIDS recording say of it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from quietbore.io.bids.channels import apply_channels, read_channels
from quietbore.io.bids.electrodes import Electrodes, apply_electrodes, read_electrodes
from quietbore.io.bids.events import apply_events
from quietbore.io.bids.inheritance import applicable, is_eeg, merged, table_for
from quietbore.io.events import Annotation
from quietbore.io.readers.opened import OpenedFile
from quietbore.io.tables.columns import Row
from quietbore.util.errors import QuietboreError


@dataclass
class Sidecars:
    """The keys of `_eeg.json` and `_events.json`, and each channel's row by name."""

    keys: dict[str, Any] = field(default_factory=dict)
    event_keys: dict[str, Any] = field(default_factory=dict)
    channels: dict[str, Row] = field(default_factory=dict)
    events: list[Annotation] = field(default_factory=list)
    electrodes: Electrodes | None = None


def apply_sidecars(opened: OpenedFile, code_page: str = "") -> Sidecars:
    """Give a recording named `..._eeg` its channels' roles, its events and its positions.

    The channel table decides what is cleaned, so a fault in it is an error. A fault in any other
    file is a warning.
    """
    path, raw, found = opened.files[0], opened.raw, Sidecars()
    if not is_eeg(path):
        return found
    if table := table_for(path, "channels.tsv"):
        found.channels, warnings = read_channels(table, raw.ch_names, code_page)
        apply_channels(opened, found.channels)
        opened.files.append(table)
        opened.warnings += warnings
    with _or_warn(opened, "The dataset's events"):
        if table := table_for(path, "events.tsv"):
            opened.files.append(table)
            found.events, warnings = apply_events(raw, table, code_page)
            opened.warnings += warnings
    with _or_warn(opened, "The events' descriptions"):
        found.event_keys = merged(applicable(path, "events.json"))
    with _or_warn(opened, "The electrodes' positions"):
        found.electrodes = read_electrodes(path, code_page)
        if found.electrodes:
            opened.files += found.electrodes.files
            apply_electrodes(raw, found.electrodes)
    with _or_warn(opened, "The keys of _eeg.json"):
        found.keys = merged(applicable(path, "eeg.json"))
    opened.warnings += _key_warnings(found.keys, raw.info["sfreq"])
    return found


@contextlib.contextmanager
def _or_warn(opened: OpenedFile, what: str) -> Iterator[None]:
    try:
        yield
    except QuietboreError as error:
        opened.warnings.append(f"{what} were not used: {error}. Correct that, and clean again.")


def _key_warnings(keys: dict[str, Any], rate: float) -> Iterator[str]:
    stated = keys.get("SamplingFrequency")
    if isinstance(stated, int | float) and not math.isclose(stated, rate, rel_tol=1e-3):
        yield (
            f"_eeg.json gives a rate of {stated:g} Hz; the recording's own {rate:g} Hz is used. "
            "Correct whichever is wrong."
        )
    if keys.get("RecordingType") == "epoched":
        yield "_eeg.json calls the recording epoched. If it is, clean the continuous one instead."
