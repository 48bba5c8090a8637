"""Units as files spell them, and the unit that a signal's size suggests."""

from __future__ import annotations

import re

import numpy as np

from quietbore.core.block import Samples
from quietbore.util.lazy import mne

NO_UNIT, VOLTS, MICROSIEMENS, CELSIUS = "n/a", "V", "µS", "°C"
MICROVOLTS_IN = {VOLTS: 1e6, "mV": 1e3, "µV": 1.0, "nV": 1e-3}
_FIFF_NAMES = {
    VOLTS: "FIFF_UNIT_V",
    CELSIUS: "FIFF_UNIT_CEL",
    "S": "FIFF_UNIT_S",
    "T": "FIFF_UNIT_T",
    "T/m": "FIFF_UNIT_T_M",
    "mol": "FIFF_UNIT_MOL",
    "px": "FIFF_UNIT_PX",
    "rad": "FIFF_UNIT_RAD",
}

SLOW_SECONDS = 0.1  # means over this are nearly free of gradient artifact
# In µV, the `typical_size` of EEG lies above the first even at rest, and below the second even
# under gradient artifact.
SMALLEST_EEG, LARGEST_EEG = 0.7, 4000.0

# Both Unicode letters, and their UTF-8 and Shift JIS bytes when those are read as Latin-1.
_MICRO = "(u|mu|mc|mi[ck]ro|\u00b5|\u03bc|\xc2\xb5|\xce\xbc|\x83\xca)[ -]?"
_VOLT = "v(olts?)?"
_SPELLINGS = {
    NO_UNIT: r"|n/?a|none|-+|\?+|unknown|boolean",
    VOLTS: _VOLT,
    "mV": f"m(illi)?[ -]?{_VOLT}",
    "µV": _MICRO + _VOLT,
    "nV": f"n(ano)?[ -]?{_VOLT}",
    MICROSIEMENS: f"{_MICRO}((?-i:S)|siemens|mho)",
    CELSIUS: "(\xc2?°|deg(rees?)? ?)?c|celsius",
}


def usual_spelling(text: str) -> str:
    """A unit that is not known keeps its own."""
    text = text.strip("\0 []()")
    known = (unit for unit, spelt in _SPELLINGS.items() if re.fullmatch(spelt, text, re.IGNORECASE))
    return next(known, text)


def fiff_units() -> dict[str, int]:
    """The units that FIF has a code for, and those codes."""
    return {unit: mne.io.constants.FIFF[name] for unit, name in _FIFF_NAMES.items()}


def fiff_unit(unit: str, default: int) -> int:
    """FIF's code for the SI unit of which this is a multiple."""
    return int(fiff_units().get({"µV": VOLTS, MICROSIEMENS: "S"}.get(unit, unit), default))


def typical_size(rows: Samples, rate: float) -> float:
    """The amplitude of the median channel that is not flat, or 0. `rows` is (channel, time).

    It is the geometric mean of the whole signal's, which gradient artifact raises a thousandfold,
    and that of its slow part, which is small in white noise. Offsets do not count.
    """
    width = max(round(SLOW_SECONDS * rate), 1)
    count = rows.shape[1] // width
    if count < 2:
        return 0.0
    pieces = rows[:, : count * width].reshape(len(rows), count, width)
    means = pieces.mean(axis=2)
    whole = np.median(pieces.std(axis=2), axis=1)
    sizes = np.sqrt(whole * np.median(np.abs(np.diff(means)), axis=1))
    sizes = sizes[sizes > 1e-9 * np.abs(means).max(axis=1)]
    return float(np.median(sizes)) if sizes.size else 0.0


def likely_unit(rows: Samples, rate: float) -> str:
    """The unit of voltage in which these signals have the size of EEG. If flat, the usual one."""
    size = typical_size(rows, rate)
    if size > LARGEST_EEG:
        return "nV"
    fitting = (unit for unit in ("µV", "mV") if size * MICROVOLTS_IN[unit] >= SMALLEST_EEG)
    return next(fitting, VOLTS) if size else "µV"
