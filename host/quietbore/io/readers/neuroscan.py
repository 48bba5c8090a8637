"""Neuroscan's continuous files. Their headers often give no sample width and a wrong length."""

from __future__ import annotations

import contextlib
import datetime
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import mne
import numpy as np

from quietbore.core.breaks import MNE_BOUNDARY
from quietbore.io.readers.opened import OpenedFile, check_limits
from quietbore.util.errors import QuietboreError

SETUP_BYTES = 900
# Only the fields that are used, each at its offset.
_SETUP = np.dtype(
    {
        "names": ["date", "time", "channels", "rate", "samples", "event_table", "block_bytes"],
        "formats": ["S10", "S12", "<u2", "<u2", "<u4", "<u4", "<i4"],
        "offsets": [225, 235, 370, 376, 864, 886, 894],
        "itemsize": SETUP_BYTES,
    }
)
_ELECTRODE = np.dtype(
    {
        "names": ["label", "bad", "baseline", "sensitivity", "calibration"],
        "formats": ["S10", "u1", "<i2", "<f4", "<f4"],
        "offsets": [0, 14, 47, 59, 71],
        "itemsize": 75,
    }
)
_TABLE = struct.Struct("<BII")  # kind, bytes, offset
_EVENT = struct.Struct("<HBBI")  # stimulus, keyboard, keypad and accept flags, place
_EVENT_BYTES = {1: 8, 2: 19, 3: 19}
_DC_RESET, _REJECT, _ACCEPT, _PAUSE = 0xB, 0xC, 0xD, 0xE
COUNTS_PER_UNIT = 204.8
PROBES, PROBE_BYTES = 5, 1 << 18  # excerpts that test a sample width: more are surer, and slower
# A width wins below this share of the other's cost; nearer 1 guesses more, refuses less.
DECISIVE_COST_RATIO = 0.97


@dataclass(frozen=True)
class _SampleFile:
    """Each channel in turn has `block` consecutive samples."""

    path: Path
    start: int
    size: int  # in bytes
    channels: int
    width: int
    block: int

    @property
    def length(self) -> int:
        return self.size // (self.channels * self.width * self.block) * self.block

    def read(self, start: int, stop: int) -> np.ndarray:
        """Counts, of shape (channel, time)."""
        first, blocks = start // self.block, -(-stop // self.block) - start // self.block
        step = self.channels * self.block
        offset = self.start + first * step * self.width
        counts = np.fromfile(self.path, f"<i{self.width}", blocks * step, offset=offset)
        rows = counts.reshape(blocks, self.channels, self.block).transpose(1, 0, 2)
        return rows.reshape(self.channels, -1)[:, start - first * self.block :][:, : stop - start]

    def cost(self) -> float:
        """Roughly the bits a byte takes after differencing. A wrong width gives noise: more."""
        if self.length < 2 or self.block * self.channels > PROBE_BYTES * PROBES:
            return np.inf
        count = min(max(PROBE_BYTES // (self.channels * self.width), 2), self.length)
        starts = np.linspace(0, self.length - count, PROBES).astype(int).tolist()
        steps = [np.diff(self.read(start, start + count).astype(float)) for start in starts]
        return float(np.mean(np.log2(1 + np.abs(steps)))) / self.width


class _Raw(mne.io.BaseRaw):
    def _read_segment_file(
        self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        stored = self._raw_extras[fi]
        counts = stored["samples"].read(start, stop) - stored["baselines"][:, None]
        data[:] = (counts * stored["volts"][:, None])[idx]


def open_neuroscan(path: Path, bits: int = 0) -> OpenedFile:
    """`bits` is the width of a sample, or 0 to find it."""
    size, warnings = path.stat().st_size, list[str]()
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            raise QuietboreError(
                "it is an ANT Neuro .cnt, which is another format than Neuroscan's; "
                "export it as BrainVision or EDF"
            )
        if size < SETUP_BYTES:
            raise QuietboreError("it is too short to be a Neuroscan file")
        setup = np.fromfile(path, _SETUP, 1)[0]
        channels, rate = int(setup["channels"]), float(setup["rate"])
        check_limits(channels, rate)
        start = SETUP_BYTES + channels * _ELECTRODE.itemsize
        if size <= start:
            raise QuietboreError(f"its header claims {channels} channels, and no samples follow")
        electrodes = np.fromfile(path, _ELECTRODE, channels, offset=SETUP_BYTES)
        end, kind, table = _event_table(file, int(setup["event_table"]), start, size)
    if not kind:
        warnings.append("Its event table is missing, so it has no markers, and may be cut short.")
    # Some files whose header gives a block size have no blocks.
    by_bits = {
        8 * width: min(
            (
                _SampleFile(path, start, end - start, channels, width, block)
                for block in sorted({1, max(int(setup["block_bytes"]) // width, 1)})
            ),
            key=_SampleFile.cost,
        )
        for width in (2, 4)
    }
    samples = by_bits[bits] if bits else _choose_width(by_bits, int(setup["samples"]))
    if not samples.length:
        raise QuietboreError("it holds no samples")
    if int(setup["samples"]) != samples.length and not bits:
        warnings.append(
            f"Its header gives {setup['samples']} samples; it holds {samples.length} of "
            f"{8 * samples.width} bits. If that width is wrong, set input.cnt_bits."
        )

    names = [_text(label) or f"E{n}" for n, label in enumerate(electrodes["label"], start=1)]
    info = mne.create_info(names, rate, "eeg")
    info["bads"] = [name for name, bad in zip(info.ch_names, electrodes["bad"], strict=True) if bad]
    volts = 1e-6 * electrodes["sensitivity"].astype(float) * electrodes["calibration"]
    baselines = electrodes["baseline"].astype(float)
    stored = {"samples": samples, "baselines": baselines, "volts": volts / COUNTS_PER_UNIT}
    last = [samples.length - 1]
    raw = _Raw(info, last_samps=last, filenames=[path], raw_extras=[stored], verbose="error")
    raw.set_meas_date(_date(_text(setup["date"]), _text(setup["time"])))
    raw.set_annotations(_annotations(kind, table, samples, rate, warnings))
    return OpenedFile(raw, [path], warnings)


def _event_table(file: BinaryIO, place: int, start: int, size: int) -> tuple[int, int, bytes]:
    """Where the samples end, and the table's kind and content. Its place wraps at 4 GB."""
    for end in range(place, size - _TABLE.size + 1, 2**32):
        file.seek(end)
        kind, length, _ = _TABLE.unpack(file.read(_TABLE.size))
        fits = end >= start and length <= size - file.tell()
        if fits and kind in _EVENT_BYTES and length % _EVENT_BYTES[kind] == 0:
            return end, kind, file.read(length)
    return place if start < place <= size < 2**32 else size, 0, b""


def _choose_width(by_bits: dict[int, _SampleFile], claimed: int) -> _SampleFile:
    best, other = sorted(by_bits.values(), key=_SampleFile.cost)
    if best.cost() < DECISIVE_COST_RATIO * other.cost():
        return best
    for samples in best, other:
        if claimed and samples.length == claimed:
            return samples
    raise QuietboreError(
        "nothing in it tells whether its samples have 16 or 32 bits; "
        "set input.cnt_bits in a setup file"
    )


def _annotations(
    kind: int, table: bytes, samples: _SampleFile, rate: float, warnings: list[str]
) -> mne.Annotations:
    """Named and placed as MNE's own reader has them."""
    marks: list[tuple[int, int, str]] = []
    rejected, outside, place = None, 0, samples.start
    for at in range(0, len(table), _EVENT_BYTES.get(kind, 1)):
        stimulus, keyboard, flags, stored = _EVENT.unpack_from(table, at)
        place += (stored - place + 2**31) % 2**32 - 2**31  # these wrap too
        row = stored if kind == 3 else (place - samples.start) // (samples.channels * samples.width)
        sample = max(row - 1, 0)
        if not 0 <= row <= samples.length:
            outside, place = outside + 1, samples.start + samples.size
        elif flags >> 4 in (_DC_RESET, _PAUSE):
            if 0 < row < samples.length:  # the recording's end is marked as a pause too
                marks += [(row, 0, text) for text in MNE_BOUNDARY]
        elif flags >> 4 == _REJECT:
            rejected = sample if rejected is None else rejected
        elif flags >> 4 == _ACCEPT:
            marks += [] if rejected is None else [(rejected, sample - rejected, "BAD_rejected")]
            rejected = None
        elif flags & 0xF:
            marks.append((sample, 0, f"KeyPad Response {flags & 0xF}"))
        else:
            marks.append(
                (sample, 0, f"Keyboard Response {keyboard}" if keyboard else f"{stimulus}")
            )
    if rejected is not None:
        marks.append((rejected, samples.length - rejected, "BAD_rejected"))
    if outside:
        warnings.append(f"Events that lie past the end of the data were dropped: {outside}.")
    onsets, durations = (np.array([mark[n] for mark in marks]) / rate for n in (0, 1))
    return mne.Annotations(onsets, durations, [text for _, _, text in marks])


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()


def _date(day: str, time: str) -> datetime.datetime | None:
    for form in "%m/%d/%y", "%m/%d/%Y":
        with contextlib.suppress(ValueError):
            date = datetime.datetime.strptime(f"{day} {time}", f"{form} %H:%M:%S")
            return date.replace(tzinfo=datetime.UTC) if date.year > 1970 else None
    return None
