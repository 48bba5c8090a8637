"""A recording's PPG or ECG, and its scanner trigger, as BIDS physio files."""

from __future__ import annotations

import contextlib
import gzip
import json
from pathlib import Path

import numpy as np

import quietbore
from quietbore.core.block import NO_VALUE, Samples
from quietbore.util.atomic import write_atomic

WAIT_SECONDS = 60.0  # for a trigger that is known late: an amplifier's first take three volumes

_SOURCES = {
    "Pleth": {"Description": "The oximeter's pulse wave", "Units": "arbitrary"},
    "ECG": {"Description": "The ECG, less its gradient artifact", "Units": "uV"},
}


def physio_paths(output: Path) -> tuple[Path, Path]:
    """`sub-01_task-rest_eeg.vhdr` gives `sub-01_task-rest_physio.tsv.gz` and its sidecar."""
    stem = f"{output.stem.removesuffix('_eeg')}_physio"
    return output.with_name(f"{stem}.tsv.gz"), output.with_name(f"{stem}.json")


class PhysioWriter:
    """Streams a `cardiac` and a `trigger` column, at `rate` Hz, to the files beside `output`.

    `cardiac` is the `pleth` (PPG) column of the samples, or else the `ecg` column, or left out.
    """

    def __init__(
        self, output: Path, rate: float, pleth: int | None, ecg: int | None, *, overwrite: bool
    ) -> None:
        self._paths, self._rate = physio_paths(output), rate
        self._source, self._column = ("ECG", ecg) if pleth is None else ("Pleth", pleth)
        self._table = gzip.GzipFile(self._paths[0], "wb" if overwrite else "xb", compresslevel=1)
        self._length = 0  # rows written
        self._waiting = np.zeros(0)  # the cardiac values of those that follow
        self._pending_triggers: list[int] = []
        self._first_trigger: float | None = None
        self._write_sidecar()

    def trigger(self, seconds: float) -> None:
        self._pending_triggers.append(round(seconds * self._rate))
        if self._first_trigger is None:
            self._first_trigger = seconds
            with contextlib.suppress(OSError):  # a viewer may have it open; `finish` tries again
                self._write_sidecar()

    def write(self, samples: Samples) -> None:
        self._waiting = np.append(self._waiting, samples[:, self._column or 0])
        self._write_rows(len(self._waiting) - round(WAIT_SECONDS * self._rate))

    def finish(self) -> None:
        write_atomic(self._paths[1], self._description(), overwrite=True)

    def close(self) -> None:
        with self._table:
            self._write_rows(len(self._waiting))

    def _write_rows(self, count: int) -> None:
        if count <= 0:
            return
        cardiac, self._waiting = np.split(self._waiting, [count])
        start, self._length = self._length, self._length + count
        lines = np.isin(np.arange(start, self._length), self._pending_triggers)
        self._pending_triggers = [at for at in self._pending_triggers if at >= self._length]
        rows = [f"{line:d}\n" for line in lines.tolist()]
        if self._column is not None:
            floor = NO_VALUE / 2 if self._source == "Pleth" else -np.inf
            values = (f"{v:.2f}" if v > floor else "n/a" for v in cardiac.tolist())
            rows = [f"{value}\t{row}" for value, row in zip(values, rows, strict=True)]
        self._table.write("".join(rows).encode())

    def _write_sidecar(self) -> None:
        self._paths[1].write_text(self._description(), encoding="utf-8", newline="\n")

    def _description(self) -> str:
        columns = {} if self._column is None else {"cardiac": _SOURCES[self._source]}
        columns["trigger"] = {"Description": "1 at the sample nearest each scanner trigger"}
        description = {
            "SamplingFrequency": self._rate,
            "StartTime": 0.0 - (self._first_trigger or 0),
            "Columns": list(columns),
            "Manufacturer": "Quietbore",
            "SoftwareVersions": quietbore.__version__,
            **columns,
        }
        return json.dumps(description, indent=2) + "\n"
