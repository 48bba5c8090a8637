"""A recording that MNE can read, as blocks for the stages."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

from quietbore.config.channels import ChannelSettings
from quietbore.config.input import InputSettings
from quietbore.core.block import Block, Samples
from quietbore.core.breaks import marks_break
from quietbore.core.events import Event, Kind
from quietbore.core.finite import FiniteFiller, filled_warning
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout, Role, find_layout
from quietbore.io.bids.channels import MNE_TYPES
from quietbore.io.bids.sidecars import Sidecars, apply_sidecars
from quietbore.io.brainvision import MICROVOLTS
from quietbore.io.breaks import output_onset
from quietbore.io.events import Annotation
from quietbore.io.readers import open_file, reading
from quietbore.io.readers.opened import MultiplexedFile, check_limits
from quietbore.util.errors import QuietboreError

BLOCK_VALUES = 2**19  # samples times channels in a block: larger costs memory, smaller costs time

_VOLTS = ("V", "mV", "µV", "μV", "uV", "nV")


class Recording:
    """An MNE Raw, read a block at a time, and changed only by `annotate`.

    Parameters
    ----------
    raw
        It need not be preloaded.
    channels
        The setup's channel names and roles, which override the file's.
    file_roles
        Roles that the file states, by the names in `raw`. They override MNE's types. EEG and OTHER
        are often only a converter's default, so a name such as "ECG" or "CWL1" overrides those two.

    Attributes
    ----------
    rate, length
        In Hz and in samples.
    names, types, units, roles
        One for each column. `types` are MNE's.
    voltages, codes, others
        The columns that are cleaned, the stimulus channels, and the rest. Voltages are read in
        microvolts, the others in MNE's units.
    layout
        Describes the `voltages` alone.
    """

    def __init__(
        self,
        raw: mne.io.BaseRaw,
        channels: ChannelSettings | None = None,
        file_roles: Mapping[str, Role] | None = None,
    ) -> None:
        channels = channels or ChannelSettings()
        self.raw = raw
        self.rate = float(raw.info["sfreq"])
        self.length = int(raw.n_times)
        self.names = channels.names or tuple(raw.ch_names)
        self.files: list[Path] = []
        self.sidecars = Sidecars()
        self._multiplexed: MultiplexedFile | None = None
        self.warnings: list[str] = []
        if len(self.names) != len(raw.ch_names):
            raise QuietboreError(
                f"the setup names {len(self.names)} channels; the recording has {len(raw.ch_names)}"
            )
        with reading("the recording"):
            check_limits(len(self.names), self.rate)
        if not self.length:
            raise QuietboreError("the recording holds no samples")
        given = channels.roles()
        self.types = raw.get_channel_types()
        for column, name in enumerate(self.names):
            if name in given and (given[name] is Role.STIMULUS or self.types[column] == "stim"):
                self.types[column] = MNE_TYPES.get(given[name], "misc")
        columns = range(len(self.names))
        self.units = tuple(self._unit(column) for column in columns)
        self.voltages = [column for column in columns if self.units[column] == MICROVOLTS]
        self.codes = [column for column in columns if self.types[column] == "stim"]
        self.others = sorted(set(columns) - {*self.voltages, *self.codes})
        if not self.voltages:
            raise QuietboreError("the recording has no voltage channel to clean")
        self.scales = np.where(np.isin(columns, self.voltages), 1e6, 1.0)
        self.layout = self._layout(given, file_roles or {})
        roles = dict.fromkeys(self.codes, Role.STIMULUS)
        roles |= zip(self.voltages, self.layout.roles, strict=True)
        self.roles = tuple(
            roles.get(column, given.get(name, Role.OTHER)) for column, name in enumerate(self.names)
        )

    @classmethod
    def open(
        cls, path: Path, channels: ChannelSettings | None = None, input: InputSettings | None = None
    ) -> Recording:
        """Open a file, with its BIDS sidecars if it has any. Problems go to `warnings`."""
        opened = open_file(path, input)
        sidecars = apply_sidecars(opened, input.code_page if input else "")
        recording = cls(opened.raw, channels, opened.roles)
        recording.files, recording._multiplexed = opened.files, opened.multiplexed
        recording.warnings += opened.warnings
        recording.sidecars = sidecars
        return recording

    def read(self, start: int, stop: int) -> Samples:
        """Samples of every column, of shape (time, channel)."""
        with reading("the recording's samples"):
            if self._multiplexed:
                return self._multiplexed.read(start, min(stop, self.length), self.scales)
            values = self.raw.get_data(start=start, stop=stop, verbose="error")
        return np.multiply(values.T, self.scales, order="C")

    def blocks(self, triggers: Sequence[int] = (), marked: Sequence[Event] = ()) -> Iterator[Block]:
        """Every column in consecutive blocks, with NaN filled in and flagged MISSING.

        The blocks carry the `marked` events, and a TRIGGER at each of `triggers` (sorted samples).
        """
        filler = FiniteFiller(len(self.names), self.voltages)
        gaps = [
            (round(onset * self.rate), round((onset + duration) * self.rate))
            for text, onset, duration in self.annotations()
            if text == "BAD_missing/"
        ]
        for start, stop in self._block_ranges():
            first, last = np.searchsorted(triggers, [start, stop])
            events = [Event(Kind.TRIGGER, index, index) for index in triggers[first:last]]
            events += [event for event in marked if start <= event.known < stop]
            block = Block.of(start, self.read(start, stop), events)
            for column in filler.fill(block):
                if (warning := filled_warning(self.names[column])) not in self.warnings:
                    self.warnings.append(warning)
            for gap_start, gap_stop in gaps:
                block.flags[max(gap_start - start, 0) : max(gap_stop - start, 0)] |= (
                    SampleFlag.MISSING.value
                )
            yield block

    def annotations(self, output_rate: float | None = None) -> list[Annotation]:
        """With an `output_rate`, each boundary is timed by the output sample that follows it."""
        found = self.raw.annotations
        onsets, durations = (found.onset - self.raw.first_time).tolist(), found.duration.tolist()
        texts = list(map(str, found.description))
        if output_rate:
            timed = zip(texts, onsets, strict=True)
            onsets = [output_onset(text, onset, self.rate, output_rate) for text, onset in timed]
        return list(map(Annotation, texts, onsets, durations))

    def annotate(self, events: Sequence[Annotation], *, replace: bool) -> None:
        """Add events to the Raw's annotations, or put them in the place of all but the breaks."""
        if replace:
            given = {(text, round(onset * self.rate)) for text, onset, _ in events}
            events = [*events] + [
                each
                for each in self.annotations()
                if marks_break(each.text)
                and (each.text, round(each.onset * self.rate)) not in given
            ]
            self.raw.set_annotations(None)
        texts, onsets, durations = zip(*events, strict=True)
        self.raw.annotations.append(np.add(onsets, self.raw.first_time), durations, texts)

    def code_events(self) -> Iterator[Annotation]:
        """Each rise on a stimulus channel, as "name/code"."""
        before = np.zeros((1, len(self.codes)))
        for start, stop in self._block_ranges() if self.codes else ():
            codes = self.read(start, stop)[:, self.codes]
            for row, column in np.argwhere(np.diff(codes, axis=0, prepend=before) > 0).tolist():
                name = self.names[self.codes[column]]
                yield Annotation(f"{name}/{codes[row, column]:.0f}", (start + row) / self.rate)
            before = codes[-1:]

    def marker_series(self) -> dict[str, NDArray[np.int64]]:
        """The samples at which each annotation occurs, and each code of a stimulus channel."""
        series = defaultdict(list)
        for text, onset, _ in *self.annotations(), *self.code_events():
            series[text].append(round(onset * self.rate))
        return {name: np.unique(samples) for name, samples in series.items()}

    def _block_ranges(self) -> Iterator[tuple[int, int]]:
        size = max(BLOCK_VALUES // len(self.names), 1)
        return ((start, min(start + size, self.length)) for start in range(0, self.length, size))

    def _unit(self, column: int) -> str:
        if self.types[column] == "stim":
            return "n/a"
        # MNE calls an electrode with no position "misc", and only this remembers its unit.
        stated = self.raw._orig_units.get(self.raw.ch_names[column], "n/a")
        if stated in _VOLTS or self.raw.info["chs"][column]["unit"] == FIFF.FIFF_UNIT_V:
            return MICROVOLTS
        return "S" if stated in ("µS", "uS") else stated  # MNE scales these to siemens

    def _layout(self, given: dict[str, Role], file_roles: Mapping[str, Role]) -> Layout:
        names = [self.names[column] for column in self.voltages]
        stated = [file_roles.get(name) for name in self.raw.ch_names]
        # Passed as types, the file's roles yield to the setup's, also in the choice of ECG lead.
        types = [MNE_TYPES.get(r, t) if r else t for r, t in zip(stated, self.types, strict=True)]
        types = [types[column] for column in self.voltages]
        loops = {}
        for name, role in zip(self.names, stated, strict=True):
            if role is Role.LOOP and name in names:
                loops[name] = role
            elif role is Role.LOOP and name not in given:
                self.warnings.append(f"{name} is listed as a loop, but its unit is not a voltage.")
        bads = self.raw.info["bads"]
        bad = [n for n, column in enumerate(self.voltages) if self.raw.ch_names[column] in bads]
        # Only voltages are cleaned, so no other channel needs a role in the layout.
        given = {
            name: role
            for name, role in given.items()
            if name in names or name not in self.names or role in (Role.EEG, Role.ECG, Role.LOOP)
        }
        layout = find_layout(self.rate, names, loops | given, types, bad)
        places = np.array([self.raw.info["chs"][column]["loc"][:3] for column in self.voltages])
        places[~places.any(axis=1)] = np.nan  # some readers give zeros for an unknown place
        if np.isnan(places).all():
            return layout
        return dataclasses.replace(layout, positions=tuple(map(tuple, places.tolist())))
