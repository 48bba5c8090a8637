"""The marker streams beside an LSL amplifier, placed on its samples."""

from __future__ import annotations

from collections import OrderedDict
from typing import Any, NamedTuple

import numpy as np
import pylsl
from numpy.typing import NDArray

from quietbore.core.events import Marker, typed
from quietbore.io.lsl_description import MARKER_TYPES, NUMBERED_MARKER
from quietbore.sources.amplifier.lsl_channels import described
from quietbore.sources.amplifier.stamps import StampClock, Stretch

OPEN_SECONDS = 5.0
MAX_STAMP_ERROR_SECONDS = 30.0  # a marker that is further from the present has another clock
NUMBER_WAIT_SECONDS = 1.0  # for a numbered marker's sample
KEPT_NUMBERS = 1000


class _Stamped(NamedTuple):
    text: str
    stamp: float
    seconds: float = 0.0


def is_marker_stream(info: Any) -> bool:
    is_text = info.channel_format() == pylsl.cf_string
    return bool(is_text or not info.nominal_srate() or info.type().lower() in MARKER_TYPES)


def belongs_to(amplifier: str, info: Any, streams: list[Any]) -> bool:
    """Any marker stream does, such as a stimulus program's, unless it is named after another."""
    names = [each.name() for each in streams if not is_marker_stream(each)]
    namesakes = [name for name in names if info.name().startswith(name)]
    is_wanted = info.channel_format() == pylsl.cf_string or info.type().lower() in MARKER_TYPES
    return (
        is_wanted
        and not info.nominal_srate()
        and max(namesakes, key=len, default=amplifier) == amplifier
    )


class MarkerInlet:
    """One marker stream. Opening it takes up to a second, and may raise pylsl's errors."""

    def __init__(self, info: Any) -> None:
        self.name = info.name()
        self._inlet = pylsl.StreamInlet(info, recover=False, processing_flags=pylsl.proc_clocksync)
        self._inlet.open_stream(OPEN_SECONDS)
        self._inlet.time_correction(OPEN_SECONDS)
        self._is_text = info.channel_format() == pylsl.cf_string
        self._labels = described(self._inlet.info(OPEN_SECONDS), "label")
        self._is_one_hot = info.type().lower() == "annotations"  # mne-lsl's: a channel for each

    def pull(self) -> list[_Stamped]:
        found = []
        while self._inlet.samples_available():
            try:
                values, stamp = self._inlet.pull_sample(0.0)
            except UnicodeDecodeError as error:  # from a Windows code page
                values, stamp = [error.object.decode("cp1252", "replace")], pylsl.local_clock()
            if values is None:
                break
            if self._is_text:
                found.append(_Stamped(" ".join(filter(None, values)), stamp))
            elif self._is_one_hot:
                pairs = zip(self._labels, values, strict=True)
                found += [_Stamped(label, stamp, max(value, 0)) for label, value in pairs if value]
            elif any(values):  # a line's return to zero is no event
                found.append(_Stamped(f"{self.name}/{' '.join(f'{v:g}' for v in values)}", stamp))
        return found


class MarkerPlacer:
    """Holds each marker until its sample has come. `index_column` is that of any MkIdx channel."""

    def __init__(self, rate: float, index_column: int | None) -> None:
        self.has_wrong_clock = False
        self._rate, self._index_column = rate, index_column
        self._waiting: list[_Stamped] = []
        self._numbered: OrderedDict[int, int] = OrderedDict()

    def add(self, markers: list[_Stamped]) -> None:
        self._waiting += markers

    def due(self, stretch: Stretch, clock: StampClock) -> list[Marker]:
        """Those that lie in `stretch` or before it, with positions from its first sample."""
        stop, markers, waiting = stretch.start + len(stretch.samples), [], []
        if self._index_column is not None:
            self._note_numbers(stretch.start, stretch.samples[:, self._index_column])
        for marker in self._waiting:
            text, index, known = marker.text, clock.index_of(marker.stamp), 0.0
            if abs(index - stop) > MAX_STAMP_ERROR_SECONDS * self._rate + stretch.lost:
                self.has_wrong_clock, index = True, stop - 1.25
            if self._index_column is not None and (numbered := NUMBERED_MARKER.fullmatch(text)):
                text, number = numbered[2], int(numbered[1])
                index = self._numbered.pop(number, index)
                known = NUMBER_WAIT_SECONDS * self._rate * isinstance(index, float)
            if round(index) + known >= stop:
                waiting.append(marker)
            elif round(index) >= 0:
                length = max(round(marker.seconds * self._rate), 1)
                markers.append(Marker(*typed(text), index - stretch.start, length))
        self._waiting = waiting
        return markers

    def _note_numbers(self, start: int, numbers: NDArray[Any]) -> None:
        for row in np.flatnonzero(np.isfinite(numbers) & (numbers >= 0)).tolist():
            self._numbered[int(numbers[row])] = start + row
        while len(self._numbered) > KEPT_NUMBERS:
            self._numbered.popitem(last=False)
