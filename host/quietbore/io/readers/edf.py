"""EDF and BDF files, which MNE reads once their header is known to be sane."""

from __future__ import annotations

from itertools import accumulate, pairwise
from pathlib import Path
from warnings import filterwarnings

from quietbore.io.readers.edf_gaps import annotations_on_samples
from quietbore.io.readers.opened import MIN_RATE, OpenedFile, StatedUnit, check_limits
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne

FIXED_BYTES = SIGNAL_BYTES = 256
TYPE_PREFIX = "Type: "  # how our own files give a channel's type, in the transducer field


def open_edf(path: Path) -> OpenedFile:
    with path.open("rb") as file:
        fixed = file.read(FIXED_BYTES)
        try:
            records, seconds, count = int(fixed[236:244]), float(fixed[244:252]), int(fixed[252:])
            check_limits(count, MIN_RATE)
            signals = file.read(SIGNAL_BYTES * count).decode("latin-1")
            labels, transducers = _column(signals, count, 0, 16), _column(signals, count, 16, 80)
            lengths = [int(text) for text in _column(signals, count, 216, 8)]
        except ValueError as error:
            raise QuietboreError("its header is cut short, or is not that of EDF or BDF") from error
    sampled = {n for n, label in zip(lengths, labels, strict=True) if "DF Annotations" not in label}
    if not sampled or min(lengths) < 1 or not seconds > 0:
        raise QuietboreError("its header describes no signal")
    check_limits(1, max(sampled) / seconds)
    width = 3 if path.suffix.lower() == ".bdf" else 2
    stored_records = (path.stat().st_size - FIXED_BYTES - SIGNAL_BYTES * count) // (
        width * sum(lengths)
    )
    if stored_records < 1:
        raise QuietboreError(f"its header claims {records} records, but it holds no whole one")
    warnings = []
    if len(sampled) > 1:
        warnings.append(
            "The file's channels have several rates, and all were raised to "
            f"{max(sampled) / seconds:g} Hz. Look for artifact left in the slower ones."
        )
    # MNE resamples each piece that it reads on its own, which would leave seams.
    options = {"preload": len(sampled) > 1, "verbose": "warning"}
    if has_gaps := fixed[192:197] in (b"EDF+D", b"BDF+D"):  # its annotations are read again below
        filterwarnings("ignore", r"(Omitted|Limited) \d+ annotation")
    try:
        raw = mne.io.read_raw(path, **options)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        raw = mne.io.read_raw(path, encoding="latin1", **options)
    if has_gaps:
        edges = pairwise(
            accumulate((width * n for n in lengths), initial=SIGNAL_BYTES * count + FIXED_BYTES)
        )
        fields = [
            range(*edge)
            for edge, label in zip(edges, labels, strict=True)
            if "DF Annotations" in label
        ]
        raw.set_annotations(
            annotations_on_samples(path, raw, fields, width * sum(lengths), seconds)
        )
    types = {
        label: text.removeprefix(TYPE_PREFIX)
        for label, text in zip(labels, transducers, strict=True)
        if text.startswith(TYPE_PREFIX) and label in raw.ch_names
    }
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    dimensions = zip(labels, _column(signals, count, 96, 8), strict=True)
    texts = [text for label, text in dimensions if "DF Annotations" not in label]
    stated = map(StatedUnit, texts, raw._raw_extras[0]["units"].tolist())
    return OpenedFile(raw, [path], warnings, units=dict(zip(raw.ch_names, stated, strict=False)))


def _column(signals: str, count: int, offset: int, width: int) -> list[str]:
    """One field of every signal. `offset` is the width of the fields before it."""
    return [signals[offset * count + n * width :][:width].strip() for n in range(count)]
