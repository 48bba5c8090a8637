"""A cleaned recording as MNE has it, and as a FIF file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import mne
from mne.io.constants import FIFF

from quietbore.core.diagnostics import Diagnostics
from quietbore.io.recording import Recording
from quietbore.io.units import fiff_unit
from quietbore.io.writers.scratch import ScratchRecording


class _Raw(mne.io.BaseRaw):
    def _read_segment_file(
        self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        scratch, first = (self._raw_extras[fi][key] for key in ("scratch", "first"))
        data[:] = (scratch.read(start - first, stop - first) / scratch.recording.scales).T[idx]


def write_fif(path: Path, scratch: ScratchRecording) -> list[str]:
    """Write the file, and return warnings about what the format could not hold."""
    info, first = info_and_first_sample(scratch.recording, scratch.rate)
    _retype(info, scratch.recording, scratch.recording.voltages)
    stored = [{"scratch": scratch, "first": first}]
    last = first + scratch.length - 1
    raw = _Raw(info, False, [first], [last], [scratch.data], stored, verbose="error")
    label(raw, scratch.recording, scratch.diagnostics)
    raw.save(path, verbose="error")
    return []


def info_and_first_sample(recording: Recording, rate: float) -> tuple[mne.Info, int]:
    info = recording.raw.info.copy()
    # MNE has no public way to set these but to resample the data itself.
    with info._unlock():
        info["sfreq"] = rate
        info["lowpass"] = min(info["lowpass"], rate / 2)
    _retype(info, recording, [*recording.codes, *recording.others])
    return info, round(recording.raw.first_samp * rate / recording.rate)


def _retype(info: mne.Info, recording: Recording, columns: list[int]) -> None:
    """Give these channels the type of their role, and the unit that their values are in."""
    for column in columns:
        channel, kind = info["chs"][column], recording.types[column]
        if kind != mne.channel_type(info, column):
            constants = mne.io.get_channel_type_constants(include_defaults=True)[kind]
            channel["kind"] = constants["kind"]
            channel["coil_type"] = constants.get("coil_type", FIFF.FIFFV_COIL_NONE)
            channel["unit"] = FIFF.FIFF_UNIT_NONE
        channel["unit"] = fiff_unit(recording.units[column], channel["unit"])
        if column in recording.codes:  # any other calibration would round them off whole numbers
            channel["cal"] = channel["range"] = 1.0


def label(cleaned: mne.io.BaseRaw, recording: Recording, diagnostics: Diagnostics) -> None:
    """Give it the recording's annotations and names, and the diagnostics' marks."""
    raw = recording.raw
    # Appending keeps each annotation's channels and extras, and crops none at the end.
    timed = recording.annotations(cleaned.info["sfreq"])
    for annotation, (_, onset, _) in zip(raw.annotations, timed, strict=True):
        cleaned.annotations.append(
            onset + cleaned.first_time,
            annotation["duration"],
            annotation["description"],
            ch_names=[annotation.get("ch_names", ())],
            extras=[annotation.get("extras")],
        )
    for span in diagnostics.bad:
        onset = cleaned.first_time + span.onset
        cleaned.annotations.append(onset, span.duration, f"BAD_{span.reason}")
    for mark in diagnostics.marks:
        cleaned.annotations.append(cleaned.first_time + mark.onset, 0, mark.text)
    if recording.names != tuple(raw.ch_names):
        cleaned.rename_channels(dict(zip(raw.ch_names, recording.names, strict=True)))
