"""A recording that MNE can read, as blocks for the stages."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from quietbore.config.channels import ChannelSettings
from quietbore.config.input import InputSettings
from quietbore.core.block import Block, Samples
from quietbore.core.breaks import marks_break
from quietbore.core.events import Event, Kind
from quietbore.core.finite import FiniteFiller, filled_warning
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout, Role
from quietbore.io.bids.sidecars import Sidecars, apply_sidecars
from quietbore.io.brainvision import MICROVOLTS
from quietbore.io.breaks import output_onset
from quietbore.io.channels import Channel, describe_channels
from quietbore.io.codes import CodeFinder, whole_codes
from quietbore.io.events import Annotation
from quietbore.io.readers import open_file, reading
from quietbore.io.readers.opened import MultiplexedFile, StatedUnit, check_limits
from quietbore.io.roles import channel_names, voltage_layout
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne

BLOCK_VALUES = 2**19  # samples times channels in a block: larger costs memory, smaller costs time
OPENING_SECONDS, OPENING_VALUES = 10.0, 2**21  # the most that is read to tell what a channel holds


class Recording:
    """An MNE Raw, read a block at a time, and changed only by `annotate` and `use_ecg`.

    Parameters
    ----------
    raw
        It need not be preloaded.
    channels
        The setup's channel names and roles, which override the file's.
    file_roles
        Roles that the file states, by the names in `raw`. They override MNE's types. EEG and OTHER
        are often only a converter's default, so a name such as "ECG" or "CWL1" overrides those two.
    file_units
        Units that the file states, likewise.

    Attributes
    ----------
    rate, length
        In Hz and in samples.
    names, types, units, roles
        One for each column. `types` are MNE's, and follow the roles.
    scales
        What takes each column from its SI unit, which MNE uses, to its `units`.
    given
        The setup's roles, by name.
    voltages, codes, others
        The columns that are cleaned, the stimulus channels, and the rest. Voltages are read in
        microvolts, and codes as whole numbers.
    layout
        Describes the `voltages` alone.
    """

    def __init__(
        self,
        raw: mne.io.BaseRaw,
        channels: ChannelSettings | None = None,
        file_roles: Mapping[str, Role] | None = None,
        file_units: Mapping[str, StatedUnit] | None = None,
    ) -> None:
        channels = channels or ChannelSettings()
        self.raw = raw
        self.rate = float(raw.info["sfreq"])
        self.length = int(raw.n_times)
        self.names = channel_names(channels.names, raw.ch_names)
        self.files: list[Path] = []
        self.sidecars = Sidecars()
        self._multiplexed: MultiplexedFile | None = None
        self.warnings: list[str] = []
        with reading("the recording"):
            check_limits(len(self.names), self.rate)
        if not self.length:
            raise QuietboreError("the recording holds no samples")
        self.given = channels.roles()
        own_names = dict(zip(raw.ch_names, self.names, strict=True))
        self._stated = {own_names[n]: r for n, r in (file_roles or {}).items() if n in own_names}
        self._file_units = file_units or {}
        self._code_events: list[Annotation] | None = None
        self.layout: Layout
        self._describe()

    @classmethod
    def open(
        cls, path: Path, channels: ChannelSettings | None = None, input: InputSettings | None = None
    ) -> Recording:
        """Open a file, with its BIDS sidecars if it has any. Problems go to `warnings`."""
        opened = open_file(path, input)
        sidecars = apply_sidecars(opened, input.code_page if input else "")
        recording = cls(opened.raw, channels, opened.roles, opened.units)
        recording.files, recording._multiplexed = opened.files, opened.multiplexed
        recording.warnings[:0] = opened.warnings
        recording.sidecars = sidecars
        return recording

    def read(self, start: int, stop: int) -> Samples:
        """Samples of every column, of shape (time, channel)."""
        with reading("the recording's samples"):
            if self._multiplexed:
                samples = self._multiplexed.read(start, min(stop, self.length), self._gains)
            else:
                values = self.raw.get_data(start=start, stop=stop, verbose="error")
                samples = np.multiply(values.T, self._gains, order="C")
        for column, gain in self._code_gains.items():
            samples[:, column] = whole_codes(samples[:, column], gain)
        return samples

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

    def code_events(self) -> list[Annotation]:
        """Each change of a trigger line to a level other than its idle one, as "name/code"."""
        if self._code_events is None:
            self._code_events = sorted(self._find_codes(), key=lambda event: event.onset)
        return self._code_events

    def use_ecg(self, columns: Sequence[int]) -> None:
        """Take these for ECG leads, and the first for the one that times the heartbeats."""
        self._stated |= {self.names[column]: Role.ECG for column in columns}
        self._describe()
        self.layout = dataclasses.replace(self.layout, ecg=self.voltages.index(columns[0]))

    def channel_tables(self) -> dict[str, dict[str, str]]:
        """The sidecar's account of each channel, by name."""
        tables = {"types": self.types, "roles": self.roles, "units": self.units}
        return {key: dict(zip(self.names, row, strict=True)) for key, row in tables.items()}

    def marker_series(self) -> dict[str, NDArray[np.int64]]:
        """The samples at which each annotation occurs, and each code of a stimulus channel."""
        series = defaultdict(list)
        for text, onset, _ in *self.annotations(), *self.code_events():
            series[text].append(round(onset * self.rate))
        return {name: np.unique(samples) for name, samples in series.items()}

    def _block_ranges(self) -> Iterator[tuple[int, int]]:
        size = max(BLOCK_VALUES // len(self.names), 1)
        return ((start, min(start + size, self.length)) for start in range(0, self.length, size))

    def _find_codes(self) -> Iterator[Annotation]:
        if not self.codes:
            return
        opening = self.read(0, min(math.ceil(self.rate), self.length))
        finders = {n: CodeFinder(self.names[n], opening[:, n]) for n in self.codes}
        for start, stop in self._block_ranges():
            samples = self.read(start, stop)
            for column, finder in finders.items():
                for row, code in finder.find(samples[:, column]):
                    yield Annotation(f"{self.names[column]}/{code}", (start + row) / self.rate)

    def _describe(self) -> None:
        """Set what the attributes say of each column."""
        stop = min(math.ceil(OPENING_SECONDS * self.rate), OPENING_VALUES // len(self.names))
        with reading("the recording's samples"):
            opening = self.raw.get_data(stop=min(stop, self.length), verbose="error")
        np.nan_to_num(opening, copy=False, posinf=0, neginf=0)
        known = {n: role for n, role in self._stated.items() if role not in (Role.EEG, Role.OTHER)}
        channels, warnings = describe_channels(
            self.raw, self.names, opening, self._file_units, known | self.given
        )
        if not any(channel.unit == MICROVOLTS for channel in channels):
            channels = self._without_voltage(channels)
        warnings += [
            f"{each.name} is listed as a loop, but its unit is not a voltage, so it was not used. "
            "Correct its unit in the file."
            for each in channels
            if each.unit != MICROVOLTS and (known | self.given).get(each.name) is Role.LOOP
        ]
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        self.units = tuple(channel.unit for channel in channels)
        self.scales = np.array([channel.scale for channel in channels])
        self._gains = np.array([channel.gain for channel in channels])
        self._code_gains = {n: c.code_gain for n, c in enumerate(channels) if c.code_gain}
        self.voltages = [n for n, unit in enumerate(self.units) if unit == MICROVOLTS]
        self.codes = [n for n, channel in enumerate(channels) if channel.is_line]
        self.others = sorted(set(range(len(channels))) - {*self.voltages, *self.codes})
        self.layout = voltage_layout(self.raw, channels, self.given, self._stated)
        roles = dict.fromkeys(self.codes, Role.STIMULUS)
        roles |= zip(self.voltages, self.layout.roles, strict=True)
        self.roles = tuple(roles.get(n, Role.OTHER) for n in range(len(channels)))
        self.types = list(map(Channel.type_as, channels, self.roles))

    def _without_voltage(self, channels: list[Channel]) -> list[Channel]:
        units = ", ".join(dict.fromkeys(channel.unit for channel in channels))
        raise QuietboreError(f"the recording has no voltage channel to clean; its units: {units}")
