"""Diagnostics in words, for the terminal and the report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from quietbore.core.diagnostics import BadSpan, marked_seconds

MAX_LIST_ITEMS = 8  # keeps a decision to a line or two in the terminal
UNITS = {"s": " s", "ms": " ms", "ns": " ns", "hz": " Hz", "db": " dB", "microvolts": " µV"}
ACRONYMS = {"ecg", "eeg", "ica", "tr"}
# The report draws these, or gives them a table of their own.
_NOT_READ_OUT = ("filter", "component_maps", "channel_gain", "dipole_gain", "least_dipole_gain")
_SHARES = ("eeg_kept", "variance_removed", "share_explained")


def decision_lines(decisions: dict[str, Any], *, whole: bool = False) -> Iterator[tuple[str, str]]:
    """(label, text) for each of `Diagnostics.decisions`. A key's last word gives its unit.

    Unless `whole`, long lists are cut and nested tables left out.
    """
    max_items = None if whole else MAX_LIST_ITEMS
    for name, value in decisions.items():
        label = _words(name)
        label = label[:1].upper() + label[1:]
        if name == "attenuation":
            yield label, _attenuation(**value)
        elif name == "breaks":
            yield label, f"{len(value)}, at {_describe([at['at_s'] for at in value], max_items)} s"
        elif name in ("segments", "quality"):
            continue  # other lines sum them up
        elif name == "loops":
            yield label, _loops(**value)
        elif name == "pump":
            for fate in ("removed", "left"):
                if f"{fate}_hz" in value:
                    yield f"Pump noise {fate}", _pump_noise(value, fate, max_items)
        elif name == "trigger_phases_ns" and value:
            yield label, f"{min(value)} to {max(value)} ns within a sample, of {len(value)}"
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for number, item in enumerate(value, start=1):
                yield f"{label} ({number} of {len(value)})", _describe(item, max_items)
        else:
            yield label, _with_unit(name, value, max_items)
        for key, table in value.items() if whole and isinstance(value, dict) else ():
            if isinstance(table, dict) and key not in _NOT_READ_OUT:
                yield f"{label}, {_words(key)}", ", ".join(f"{k} {v}" for k, v in table.items())


def bad_share(spans: list[BadSpan], seconds: float) -> str:
    """How much of `seconds` the spans cover, and why. Overlaps count once."""
    if not spans:
        return "nothing"
    bad = marked_seconds(spans, -math.inf, math.inf)
    reasons = ", ".join(sorted({f"BAD_{span.reason}" for span in spans}))
    return f"{bad:.1f} s of {seconds:.1f} s, {bad / max(seconds, bad):.1%} ({reasons})"


def _attenuation(
    seconds: int, input_microvolts: float, output_microvolts: float, decibels: float
) -> str:
    levels = f"{input_microvolts:.0f} to {output_microvolts:.1f} µV rms"
    return f"{decibels:.1f} dB, from {levels}, over {seconds} s of scanning"


def _loops(used: list[str], dropped: list[dict[str, Any]], variance_removed: float) -> str:
    parts = [f"{', '.join(used)} removed {variance_removed:.0%} of the variance"]
    faults = [f"dropped {loop['name']} at {loop['at_s']:g} s ({loop['fault']})" for loop in dropped]
    return "; ".join((parts if used else ["none used"]) + faults)


def _pump_noise(pump: dict[str, list[float]], fate: str, max_items: int | None) -> str:
    peaks = zip(*(pump[f"{fate}_{unit}"] for unit in ("hz", "microvolts", "for_s")), strict=True)
    items = [f"{hertz:g} Hz ({size:g} µV, for {seconds:g} s)" for hertz, size, seconds in peaks]
    shown = items[:max_items]
    return ", ".join(shown + ["..."] * (len(items) > len(shown)))


def _words(name: str) -> str:
    words = name.split("_")[: -1 if _unit(name) else None]
    return " ".join(word.upper() if word in ACRONYMS else word for word in words)


def _unit(name: str) -> str:
    """The unit that a name's last word gives."""
    return UNITS.get(name.rpartition("_")[2], "") if "_" in name else ""


def _with_unit(name: str, value: Any, max_items: int | None) -> str:
    if name in _SHARES:
        return f"{value:.0%}"
    text = _describe(value, max_items)
    return text if text == "none" else text + _unit(name)


def _describe(value: Any, max_items: int | None) -> str:
    if isinstance(value, dict):
        shown = ((key, item) for key, item in value.items() if not isinstance(item, dict))
        return ", ".join(f"{_words(key)} {_with_unit(key, item, max_items)}" for key, item in shown)
    if isinstance(value, list | tuple):
        items = [_describe(item, max_items) for item in value[:max_items]]
        more = ["..."] * (len(value) > len(items))
        return f"[{'; '.join(items + more)}]" if items else "none"
    if isinstance(value, float):
        return f"{value:.7g}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else str(value)
