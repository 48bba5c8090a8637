"""A streaming writer of the BrainVision Core Data Format 1.0."""

from __future__ import annotations

import contextlib
import datetime
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from quietbore.util.atomic import check_free, staged, sync_path
from quietbore.util.errors import QuietboreError

MICROVOLTS = "µV"
PAGE_BYTES = 4096  # the unit in which a file reaches the disk

_CONTROL = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029]")
# The format cannot escape its own syntax, so an invisible word joiner breaks up look-alikes.
_LOOKS_LIKE_SYNTAX = re.compile(r"\\(?=1)|\[(?=Comment\])")
WRITTEN_BY = "; Written by Quietbore"
WRITTEN_EQUALS = "\N{FULLWIDTH EQUALS SIGN}"  # EEGLAB can lose every marker after an "="


def brainvision_paths(path: str | os.PathLike[str]) -> tuple[Path, Path, Path]:
    """The header, marker and data files of the recording whose header is `path`."""
    header = Path(path)
    if header.suffix != ".vhdr":
        raise QuietboreError(f"cannot write {header}: the name must end in .vhdr (BrainVision)")
    if _CONTROL.search(header.name) or header.name != header.name.lstrip():
        raise QuietboreError(f"cannot write {header.name!r}: a header cannot hold that file name")
    return header, header.with_suffix(".vmrk"), header.with_suffix(".eeg")


class BrainVisionWriter:
    """Appends samples and markers as they come, so that a killed recording still opens.

    Samples are stored as float32, which holds a 24-bit count exactly and which every reader takes.
    One of 1 stands for its channel's `resolutions` in `units`: by default, for a microvolt.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        names: Sequence[str],
        rate: float,
        *,
        units: Sequence[str] | None = None,
        resolutions: ArrayLike = 1.0,
        date: datetime.datetime | None = None,
        overwrite: bool = False,
    ) -> None:
        self.paths = brainvision_paths(path)
        self.length = 0
        check_free(self.paths, overwrite=overwrite)
        self._steps = np.broadcast_to(np.asarray(resolutions, float), len(names))
        self._marker_count, self._date = 1, date
        self._durable = False
        header_text = self._header(names, rate, units or [MICROVOLTS] * len(names))
        with contextlib.ExitStack() as files:
            header, self._markers, self._data = (
                files.enter_context(path.open("wb" if overwrite else "xb")) for path in self.paths
            )
            header.write(header_text.encode())
            header.close()
            self._append_markers(self._marker_header())
            self._files = files.pop_all()

    def write(self, samples: ArrayLike) -> None:
        """Append samples of shape (time, channel)."""
        values = np.asarray(samples)
        if values.shape[1:] != self._steps.shape:
            raise ValueError(f"expected {len(self._steps)} channels, got shape {values.shape}")
        self._data.write(np.ascontiguousarray(values, "<f4").data)
        self._data.flush()
        self.length += len(values)

    def mark(self, type: str, description: str, sample: int, length: int = 1) -> None:
        """Append a marker at `sample`, counted from 0. MNE calls it "type/description"."""
        self._marker_count += 1
        if not description and _is_rejection(type):
            description = type  # EEGLAB takes an event's type from it
        text = f"{_escape(type)},{_escape(description)}".replace("=", WRITTEN_EQUALS)
        fields = f"{text},{sample + 1},{length},0"
        self._append_markers(f"Mk{self._marker_count}={fields}\n")

    def sync(self) -> None:
        """Wait until the disk holds what has been written. Another thread may go on writing."""
        if not self._durable:
            self._durable = True
            sync_path(self.paths[0])
            sync_path(self.paths[0].parent)
        for file in self._markers, self._data:
            os.fsync(file.fileno())

    @contextlib.contextmanager
    def fresh_markers(self) -> Iterator[None]:
        """Markers made in this context replace all earlier ones, atomically."""
        kept = self._markers
        with staged([self.paths[1]], overwrite=True) as draft:
            with draft.open("wb") as self._markers:
                self._marker_count, self._durable = 1, False
                self._append_markers(self._marker_header())
                yield
                os.fsync(self._markers.fileno())
            kept.close()  # Windows replaces no file that is open

    def close(self) -> None:
        self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _append_markers(self, text: str) -> None:
        line, room = text.encode(), -self._markers.tell() % PAGE_BYTES
        # A power cut keeps whole pages, and half a line would make the file unreadable.
        if self._durable and room < len(line) < PAGE_BYTES:
            line = (b";".ljust(room - 1) + b"\n")[-room:] * bool(room) + line
        self._markers.write(line)
        self._markers.flush()

    def _header(self, names: Sequence[str], rate: float, units: Sequence[str]) -> str:
        channels = zip(names, self._steps.tolist(), units, strict=True)
        return (
            "Brain Vision Data Exchange Header File Version 1.0\n"
            f"{WRITTEN_BY}\n\n"
            "[Common Infos]\n"
            "Codepage=UTF-8\n"
            f"DataFile={self.paths[2].name}\n"
            f"MarkerFile={self.paths[1].name}\n"
            "DataFormat=BINARY\n"
            "DataOrientation=MULTIPLEXED\n"
            f"NumberOfChannels={len(names)}\n"
            f"SamplingInterval={1e6 / rate}\n\n"
            "[Binary Infos]\n"
            "BinaryFormat=IEEE_FLOAT_32\n\n"
            "[Channel Infos]\n"
        ) + "".join(
            f"Ch{number}={_escape(name)},,{step},{_escape(unit)}\n"
            for number, (name, step, unit) in enumerate(channels, start=1)
        )

    def _marker_header(self) -> str:
        date = self._date
        stamp = "" if date is None else f",{date.year:04}{date:%m%d%H%M%S%f}"
        return (
            "Brain Vision Data Exchange Marker File, Version 1.0\n\n"
            "[Common Infos]\n"
            "Codepage=UTF-8\n"
            f"DataFile={self.paths[2].name}\n\n"
            "[Marker Infos]\n"
            f"Mk1=New Segment,,1,1,0{stamp}\n"
        )


def as_marked(type: str, description: str) -> tuple[str, str]:
    """The fields of a marker in one of our files, without what `mark` changed for EEGLAB."""
    if description == type and _is_rejection(type):
        description = ""
    return type.replace(WRITTEN_EQUALS, "="), description.replace(WRITTEN_EQUALS, "=")


def _is_rejection(type: str) -> bool:
    """Whether MNE acts on the marker, which it does by the type."""
    return type.lower().startswith(("bad", "edge"))


def _escape(text: str) -> str:
    """`text` as one field of one line."""
    text = _LOOKS_LIKE_SYNTAX.sub(lambda found: found[0] + "\u2060", text)
    text = _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
    return text.replace(",", r"\1")
