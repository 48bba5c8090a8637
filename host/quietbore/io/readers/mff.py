"""EGI's `.mff` folders, whose blocks of samples mffpy finds.

MNE's reader leaves out the scanner's TREV markers, fills pauses with zeros, and indexes the whole
file again for each piece that it reads.
"""

from __future__ import annotations

import datetime
import itertools
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from quietbore.io.readers.assembly import LazyRaw, Mark, gain_of, join_marks, require, set_marks
from quietbore.io.readers.opened import OpenedFile, check_limits
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne

_ELECTRODE_TYPES = ("0", "1")  # recording and reference; the rest are landmarks
_FIDUCIALS = {
    "Nasion": "nasion",
    "Left periauricular point": "lpa",
    "Right periauricular point": "rpa",
}


@dataclass(frozen=True)
class _Signal:
    """A file of blocks, each float32 of shape (channel, time). `starts` ends with the length."""

    path: Path
    rate: float
    gains: np.ndarray
    offsets: list[int]
    starts: np.ndarray

    def read(self, start: int, stop: int) -> np.ndarray:
        values = np.empty((len(self.gains), stop - start), np.float32)
        first = max(int(np.searchsorted(self.starts, start, "right")) - 1, 0)
        for block in range(first, min(int(np.searchsorted(self.starts, stop)), len(self.offsets))):
            begin, end = self.starts[block : block + 2]
            count, offset = len(values) * (end - begin), self.offsets[block]
            stored = np.fromfile(self.path, "<f4", count, offset=offset).reshape(len(values), -1)
            piece = stored[:, max(start - begin, 0) : stop - begin]
            values[:, max(begin - start, 0) :][:, : piece.shape[1]] = piece
        if stop > (length := self.starts[-1]):  # Net Station may drop the sensors' last sample
            values[:, max(length - start, 0) :] = self.read(length - 1, length)
        return values


def open_mff(path: Path) -> OpenedFile:
    if not path.is_dir():
        raise QuietboreError(
            "an EGI .mff is a folder, and this is a file; unpack it if it is zipped"
        )
    warnings = list[str]()
    signals = _signals(path, warnings)
    if "EEG" not in signals:
        raise QuietboreError("it has no signal file of EEG, such as signal1.bin with info1.xml")
    used = [eeg := signals["EEG"]]
    names, montage = _electrodes(path, len(eeg.gains))
    types, units, length = ["eeg"] * len(names), ["uV"] * len(names), int(eeg.starts[-1])
    if sensors := signals.get("PNSData"):
        if sensors.rate == eeg.rate and sensors.starts[-1] >= length - 1:
            used.append(sensors)
            for sensor in _xml(path / "pnsSet.xml").iterfind(".//{*}sensor"):
                names.append(name := _text(sensor, "name"))
                units.append(_text(sensor, "unit"))
                types.append(next((t for t in ("ecg", "emg") if t in name.lower()), "misc"))
        else:
            warnings.append(
                "The file's ECG and other sensors differ from its EEG in rate or length, and were "
                "left out. Export them at the EEG's rate to keep them."
            )
    gains = np.concatenate([signal.gains for signal in used])
    if len(names) != len(gains):
        raise QuietboreError(f"it names {len(names)} channels, and holds {len(gains)}")
    info = mne.create_info(names, eeg.rate, types)
    info.set_montage(montage, on_missing="ignore", verbose="error")
    began = datetime.datetime.fromisoformat(_text(_xml(path / "info.xml"), "recordTime"))
    info.set_meas_date(began.astimezone(datetime.UTC))

    def read(start: int, stop: int) -> np.ndarray:
        return np.vstack([signal.read(start, stop) for signal in used])

    raw = LazyRaw(info, length, eeg.path, read, gains * list(map(gain_of, units)), units)
    set_marks(raw, _marks(path, eeg, began), warnings)
    return OpenedFile(raw, [path, *filter(Path.is_file, sorted(path.iterdir()))], warnings)


def _signals(folder: Path, warnings: list[str]) -> dict[str, _Signal]:
    """By the kind of data: "EEG", or "PNSData" for the other sensors."""
    mffpy, signals = require("mffpy", "EGI's .mff"), dict[str, _Signal]()
    for path in sorted(folder.glob("signal*.bin")):
        about = _xml(path.with_name(f"info{path.stem.removeprefix('signal')}.xml"))
        kind = about.find(".//{*}fileDataType/*")
        if kind is None or not (size := path.stat().st_size):
            continue
        with path.open("rb") as file:
            index = mffpy.raw_bin_files.RawBinFile(file).signal_blocks
        check_limits(index["num_channels"], index["sampling_rate"])
        offsets = [offset for offset, count in index["data"] if offset + count <= size]
        if len(offsets) < len(index["data"]):
            warnings.append(
                f"{path.name} is cut short, and its last block was left out. "
                "Copy it again if you can."
            )
        gains = np.ones(index["num_channels"])
        for calibration in about.iterfind(".//{*}calibration"):
            if _text(calibration, "type") == "GCAL":
                for channel in calibration.iterfind(".//{*}ch"):
                    gains[int(channel.attrib["n"]) - 1] = float(channel.text or 1)
        starts = np.cumsum([0, *index["num_samples"][: len(offsets)]])
        signal = _Signal(path, index["sampling_rate"], gains, offsets, starts)
        signals.setdefault(kind.tag.rpartition("}")[2], signal)
    return signals


def _electrodes(folder: Path, count: int) -> tuple[list[str], mne.channels.DigMontage | None]:
    if not (folder / "coordinates.xml").is_file():
        return [f"E{number + 1}" for number in range(count)], None
    places, fiducials = dict[str, np.ndarray](), dict[str, np.ndarray]()
    for sensor in _xml(folder / "coordinates.xml").iterfind(".//{*}sensor"):
        name = _text(sensor, "name")
        place = np.array([float(_text(sensor, axis) or "nan") for axis in "xyz"]) / 100
        if name in _FIDUCIALS:
            fiducials[_FIDUCIALS[name]] = place
        elif _text(sensor, "type") in _ELECTRODE_TYPES and len(places) < count:
            places[f"E{_text(sensor, 'number')}" if name in ("", "None") else name] = place
    names = [*places, *(f"E{number + 1}" for number in range(len(places), count))]
    return names, mne.channels.make_dig_montage(places, **fiducials)


def _marks(folder: Path, eeg: _Signal, began: datetime.datetime) -> list[Mark]:
    """The joins of the epochs, between which recording was paused, and the events in them."""
    keys = "beginTime", "endTime", "firstBlock"
    epochs = _xml(folder / "epochs.xml").iterfind("{*}epoch")
    begins, ends, blocks = np.array([[int(_text(e, key)) for key in keys] for e in epochs]).T
    firsts = eeg.starts[np.minimum(blocks - 1, len(eeg.starts) - 1)]
    stops = [*firsts[1:], eeg.starts[-1]]
    # Times are in microseconds, but in nanoseconds in the format's first version.
    per_second = 1e9 if (ends - begins).sum() > 5e8 * eeg.starts[-1] / eeg.rate else 1e6
    begins, ends = begins / per_second * eeg.rate, ends / per_second * eeg.rate
    paused = np.abs(begins[1:] - ends[:-1]) > 0.5
    marks = join_marks(at for at in firsts[1:][paused] if at < eeg.starts[-1])
    tracks = map(_xml, sorted(folder.glob("Events*.xml")))
    for event in itertools.chain.from_iterable(track.iterfind("{*}event") for track in tracks):
        time = datetime.datetime.fromisoformat(_text(event, "beginTime"))
        at = (time - began).total_seconds() * eeg.rate
        epoch = max(int(np.searchsorted(begins, at + 0.5, "right")) - 1, 0)
        sample = firsts[epoch] + round(at - begins[epoch])
        text = _text(event, "code") or _text(event, "label")
        length = round(float(_text(event, "duration") or 0) / per_second * eeg.rate)
        marks.append((text, sample if sample < stops[epoch] else -1, length))
    return marks


def _xml(path: Path) -> Element:
    try:
        return ElementTree.parse(path).getroot()
    except FileNotFoundError:
        raise QuietboreError(f"it has no {path.name}") from None
    except ElementTree.ParseError as error:
        raise QuietboreError(f"its {path.name} is damaged: {error}") from error


def _text(element: Element, tag: str) -> str:
    return element.findtext(f"{{*}}{tag}", "").strip()
