"""The few lines that sum a recording up."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from quietbore.core.diagnostics import Diagnostics, run_seconds

MAX_RUNS, MAX_LINES = 3, 6  # that are listed one by one


def overview(diagnostics: Diagnostics) -> Iterator[tuple[str, str]]:
    """A label and a sentence for each subject on which there is something to say."""
    decisions = diagnostics.decisions
    quality = decisions.get("quality") or {}
    whole = quality.get("whole", {})
    marker = decisions.get("scanner_marker")
    yield "Scan", _runs(decisions.get("runs") or []) + f" Its marker is {marker}." * bool(marker)
    if decisions.get("runs"):
        removed = decisions.get("attenuation", {}).get("decibels")
        done = "None removed" if removed is None else f"{removed:.0f} dB removed"
        yield (
            "Gradient artifact",
            f"{done}. {_left(whole.get('gradient'), 'At the slice harmonics')}",
        )
    yield "Pulse artifact", _left(whole.get("heartbeat"), "Locked to the heartbeat")
    if used := decisions.get("loops", {}).get("used"):
        yield "Loops", f"{len(used)} used."
    if lines := sorted({round(hz) for hz in decisions.get("pump", {}).get("removed_hz", ())}):
        listed = ", ".join(map(str, lines[:MAX_LINES]))
        yield "Pump noise", f"Removed at {listed} Hz{' and more' * (len(lines) > MAX_LINES)}."
    if kept := quality.get("kept"):
        yield "EEG kept", _kept(kept)
    if whole:
        yield "Marked bad", _marked(whole)


def _runs(runs: list[dict[str, Any]]) -> str:
    if not runs:
        return "None was found."
    if len(runs) > MAX_RUNS:
        seconds = sum(run_seconds(run) for run in runs)
        return f"{len(runs)} runs, of {seconds:.0f} s in all."
    described = (f"{_volumes(run)}, from {run['start_s']:.1f} s" for run in runs)
    return f"{'; '.join(described)}."


def _volumes(run: dict[str, Any]) -> str:
    if run.get("volumes_unknown"):
        return f"{run_seconds(run):.0f} s of slices whose TR nothing shows"
    kind = "gated volumes, at a mean" if run.get("gated") else "volumes at a"
    return f"{run['volumes']} {kind} TR of {run['tr_s']:.4g} s"


def _left(residue: dict[str, float] | None, where: str) -> str:
    if residue is None:
        return "What is left could not be measured."
    if excess := residue["excess_microvolts"]:
        return f"{where}, {excess:.1f} µV more is left than chance would give."
    return (
        f"{where}, no more is left than chance would give ({residue['chance_microvolts']:.1f} µV)."
    )


def _kept(kept: dict[str, float]) -> str:
    names = {"cortical": "a small cortical source", "deep": "a deep one"}
    if "cortical" not in kept:
        names = {"electrode": "a signal on one electrode"}
    shares = " and ".join(
        f"{kept[key]:.0%} of {name}" for key, name in names.items() if key in kept
    )
    if "deep_worst" in kept:
        shares += f", or {kept['deep_worst']:.0%} if that points the worst way"
    return f"The pulse filter typically keeps {shares}."


def _marked(whole: dict[str, Any]) -> str:
    if not whole["marked_s"]:
        return "Nothing."
    longest_first = sorted(whole["marked_s"].items(), key=lambda each: -each[1])
    reasons = ", ".join(f"BAD_{reason} {seconds:.1f} s" for reason, seconds in longest_first)
    return f"{whole['marked_share']:.1%} of {whole['seconds']:.1f} s ({reasons})."
