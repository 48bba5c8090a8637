"""What else was found, in sentences and tables, and the settings. The sidecar has the rest."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from quietbore.config.changes import Change, flattened
from quietbore.config.setup import Setup
from quietbore.report.cleaned import Cleaned
from quietbore.report.drawing import AFTER, FAINT, new_figure, wide_picture
from quietbore.report.markup import (
    Html,
    bullets,
    counted,
    definitions,
    folded,
    paragraph,
    section,
    table,
    tag,
)

MAX_TIMES = 8  # that a sentence lists
BEAT_SOURCES = {
    "ecg": "the ECG",
    "pulse": "the finger's pulse",
    "scalp": "the pulse artifact itself",
    "given": "your list",
}


def scan(cleaned: Cleaned) -> Iterator[Html]:
    runs, parts = cleaned.decisions.get("runs") or [], []
    if runs:
        headings = "", "From (s)", "Volumes", "TR (s)", "Slices", "Removed (dB)"
        parts.append(table(headings, (_run(n, run) for n, run in enumerate(runs, 1))))
    for fault in "lost", "spurious":
        if times := [time for run in runs for time in run.get(f"{fault}_triggers_s", ())]:
            parts.append(paragraph(f"{counted(len(times), f'{fault} trigger')}, at {_at(times)}."))
    if len(triggers := cleaned.triggers) > 1:
        draw = functools.partial(_draw_triggers, triggers, cleaned.seconds)
        caption = f"{_intervals(triggers, 'trigger')} A doubled interval is a lost trigger."
        parts.append(wide_picture(draw, "Trigger timing", caption))
    elif runs:
        parts.append(paragraph("The volumes were timed by their artifact, for want of triggers."))
    if parts:
        yield section("The scan", *parts)


def others(cleaned: Cleaned) -> Iterator[Html]:
    decisions, notes = cleaned.decisions, cleaned.diagnostics.notes
    parts = [definitions([("Heartbeats", _heartbeats(cleaned)), *sentences(decisions)])]
    if rows := list(_pump_lines(decisions.get("pump", {}))):
        headings = "Line (Hz)", "Size (µV rms)", "For (s)", "It was"
        parts += [tag("h3", "Pump and ventilation noise"), table(headings, rows)]
    if changes := decisions.get("changes"):
        changed = [(f"{each['at_s']:.1f} s", each["setting"]) for each in changes]
        parts += [tag("h3", "Changes while recording"), table(("At", "Setting"), changed, "words")]
    if notes:
        parts += [tag("h3", "Notes"), bullets(notes)]
    yield section("What else was found", *parts)


def settings(setup: Setup) -> Iterator[Html]:
    def listed(changes: Iterable[Change]) -> Html:
        rows = ((change.key, str(change).partition(" = ")[2]) for change in changes)
        return table(("Setting", "At the start"), rows, "words")

    defaults = dict(flattened(Setup()))
    changed = [change for change in flattened(setup) if change.value != defaults[change.key]]
    parts = [paragraph("All were at their defaults" + (", but for these." if changed else "."))]
    parts += [listed(changed)] if changed else []
    yield section("Settings", *parts, folded("List every setting", listed(flattened(setup))))


def sentences(decisions: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if motion := decisions.get("head_motion"):
        yield "Head motion", _head_motion(motion)
    if loops := decisions.get("loops"):
        yield "Loops", _loops(loops)
    if breaks := [each["at_s"] for each in decisions.get("breaks", ())]:
        yield "Breaks", f"Time breaks at {_at(breaks)}. Each part was cleaned by itself."
    if clock := decisions.get("clock"):
        yield "Clock", f"{clock[0].upper()}{clock[1:]}."
    if phases := decisions.get("trigger_phases_ns"):
        yield "Triggers", f"They came {min(phases):,} to {max(phases):,} ns into their samples."


def _run(number: int, run: dict[str, Any]) -> tuple[str, ...]:
    removed, volumes, tr = run.get("attenuation_db"), str(run["volumes"]), f"{run['tr_s']:.7g}"
    if run.get("volumes_unknown"):
        volumes = tr = "unknown"
    elif run.get("gated"):
        tr = f"gated, about {run['tr_s']:.3f}"
    return (
        f"Run {number}",
        f"{run['start_s']:.2f}",
        volumes,
        tr,
        "unknown" if run.get("volumes_unknown") else str(run.get("slices") or "unknown"),
        "not measured" if removed is None else f"{removed:.1f}",
    )


def _heartbeats(cleaned: Cleaned) -> str:
    if len(cleaned.beats) < 2:
        return "Only one was found." if cleaned.beats else "None was found."
    text = _intervals(cleaned.beats, "heartbeat")
    counts = cleaned.decisions.get("heartbeats", {})
    sources = [f"{name} timed {counts[key]}" for key, name in BEAT_SOURCES.items() if key in counts]
    if sources:
        text += f" Of these, {' and '.join(sources)}."
    if ecg := cleaned.decisions.get("ecg_channel"):
        text += f" The ECG is the channel named {ecg}."
    return text


def _intervals(times: Sequence[float], what: str) -> str:
    least, median, most = 1000 * np.quantile(np.diff(times), [0, 0.5, 1])
    return f"{counted(len(times), what)}, {median:.1f} ms apart (from {least:.1f} to {most:.1f})."


def _head_motion(motion: dict[str, Any]) -> str:
    return (
        f"At {motion['field_tesla']:g} T, a nod of {motion['nod_degrees_per_second']:g}° a second "
        f"and a roll of {motion['roll_degrees_per_second']:g}° a second with each heartbeat would "
        f"explain {motion['share_explained']:.0%} of the average pulse artifact."
    )


def _loops(loops: dict[str, Any]) -> str:
    text = "None was used."
    if used := loops["used"]:
        text = f"{', '.join(used)} removed {loops['variance_removed']:.0%} of the variance."
    for loop in loops["dropped"]:
        text += f" {loop['name']} was dropped at {loop['at_s']:g} s ({loop['fault']})."
    return text


def _pump_lines(pump: dict[str, list[float]]) -> Iterator[tuple[str, ...]]:
    for key, fate in ("left", "left in"), ("removed", "removed"):
        columns = (pump.get(f"{key}_{unit}", ()) for unit in ("hz", "microvolts", "for_s"))
        for hertz, size, seconds in zip(*columns, strict=True):
            yield f"{hertz:.1f}", f"{size:.1f}", f"{seconds:.0f}", fate


def _at(times: Sequence[float]) -> str:
    more = f" and {len(times) - MAX_TIMES} more times" if len(times) > MAX_TIMES else ""
    return f"{', '.join(f'{time:.1f}' for time in times[:MAX_TIMES])} s{more}"


def _draw_triggers(times: Sequence[float], seconds: float, width: float) -> Figure:
    """A pause between runs would flatten the rest, so it is drawn as a band."""
    figure = new_figure(width, 1.8, (0.85, 0.45, 0.15, 0.3))
    axes = figure.subplots()
    at, intervals = np.array(times[1:]), 1000 * np.diff(times).round(7)
    pause = intervals > 3.5 * np.median(intervals)
    least, most = intervals.min(), intervals[~pause].max()
    margin = max(0.15 * (most - least), 1)
    axes.plot(at[~pause], intervals[~pause], ".", color=AFTER, ms=4)
    if pause.any():
        bands = np.column_stack([at - intervals / 1000, intervals / 1000])[pause].tolist()
        across = axes.get_xaxis_transform()
        axes.broken_barh(bands, (0, 1), color=FAINT, alpha=0.6, transform=across, label="pause")
        figure.legend(loc="upper right")
    axes.set(xlabel="seconds", ylabel="interval, ms", xlim=(0, seconds))
    axes.set_ylim(least - margin, most + margin)
    axes.grid(axis="y", color=FAINT, lw=0.6)
    return figure
