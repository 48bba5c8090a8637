"""The files of a cleaned recording: samples, markers and the sidecar of decisions."""

from __future__ import annotations

import dataclasses
import datetime
import json
import math
import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import quietbore
from quietbore.config.setup import Setup
from quietbore.core.breaks import BOUNDARY, NEW_SEGMENT
from quietbore.core.diagnostics import Diagnostics
from quietbore.io.brainvision import BrainVisionWriter, brainvision_paths
from quietbore.io.breaks import segment_starts
from quietbore.util.atomic import check_free, staged, write_atomic
from quietbore.util.errors import QuietboreError

SIDECAR_VERSION = 1
_COMPANIONS = {".vhdr": (), ".fif": (), ".edf": (), ".set": (".fdt",)}
CLEANED_SUFFIXES = tuple(_COMPANIONS)


def cleaned_paths(path: str | os.PathLike[str]) -> tuple[Path, ...]:
    """The files of the cleaned recording at `path`, from that one to the sidecar."""
    path = Path(path)
    if path.suffix not in _COMPANIONS:
        raise QuietboreError(f"cannot write {path}: the name must end in .vhdr, .fif, .edf or .set")
    paths = brainvision_paths(path) if path.suffix == ".vhdr" else (path,)
    return (*paths, *map(path.with_suffix, _COMPANIONS[path.suffix]), path.with_suffix(".json"))


class CleanedWriter(BrainVisionWriter):
    """A BrainVision writer that takes MNE-style annotations, and knows its `sidecar`'s path."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        names: Sequence[str],
        rate: float,
        *,
        units: Sequence[str] | None = None,
        date: datetime.datetime | None = None,
        overwrite: bool = False,
    ) -> None:
        self.sidecar = cleaned_paths(path)[-1]
        check_free([self.sidecar], overwrite=overwrite)
        super().__init__(path, names, rate, units=units, date=date, overwrite=overwrite)
        self.rate = rate
        self._new_segments: set[int] = set()

    def annotate(self, text: str, onset: float, duration: float = 0.0) -> None:
        """Mark the samples written so far with an MNE annotation, timed in seconds."""
        kind, slash, description = text.partition("/")
        # MNE rejects data by how "type/description" starts, so BAD_ and EDGE must be the type.
        if not slash and not text.lower().startswith(("bad", "edge")):
            kind, description = "Comment", text
        first = max(min(round(onset * self.rate), self.length - 1), 0)
        length = min(round(duration * self.rate), self.length - first)
        # MNE's filters would skip a sample under an EDGE, and leave its offset in.
        is_edge = kind.lower().startswith("edge") and BOUNDARY.fullmatch(text)
        self.mark(kind, description, first, 0 if is_edge else max(length, 1))
        if kind == NEW_SEGMENT:
            self._new_segments.add(first)

    def mark_diagnostics(self, diagnostics: Diagnostics) -> None:
        """Write a BAD_ marker for each bad span, and the stages' other marks."""
        for span in sorted(diagnostics.bad, key=lambda span: span.onset):
            self.annotate(f"BAD_{span.reason}", span.onset, span.duration)
        for mark in diagnostics.marks:
            self.annotate(mark.text, mark.onset)
        for first in segment_starts(diagnostics, self.rate):
            if first not in self._new_segments:
                self.mark(NEW_SEGMENT, "", first)


def save_sidecar(path: Path, diagnostics: Diagnostics, setup: Setup, **context: Any) -> None:
    """Write the diagnostics, the setup and any `context` as one JSON object, atomically."""
    content = {
        "version": SIDECAR_VERSION,
        "quietbore": quietbore.__version__,
        **context,
        "setup": dataclasses.asdict(setup),
        **dataclasses.asdict(diagnostics),
    }
    write_atomic(path, json.dumps(plain(content), indent=2, allow_nan=False) + "\n", overwrite=True)


def whole_or_nothing(
    path: Path, *, overwrite: bool, inputs: Iterable[Path] = ()
) -> AbstractContextManager[Path]:
    """Give a scratch path to write in place of `path`, and move its files there on success."""
    return staged(cleaned_paths(path), overwrite=overwrite, inputs=inputs)


def plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, Path) else value
