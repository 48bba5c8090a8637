"""Whether a cleaned recording can be trusted, and if not, what to do."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from quietbore.core.diagnostics import BadSpan, Diagnostics, marked_seconds

LEVELS = ("good", "check", "poor")
HEADLINES = {
    "good": "Good. Leave out what is marked BAD_; little artifact shows in the rest.",
    "check": "Usable with care. Read the points below first.",
    "poor": "Do not rely on it as it is. Read the points below.",
}
# From these on, a figure calls for a check, and makes the recording poor.
LIMITS = {"gradient": (3.0, 10.0), "heartbeat": (3.0, 10.0), "marked": (0.1, 0.5)}
LEAST_KEPT = 0.7
LEARNING_SECONDS = 4, 20  # live cleaning finds the pulse artifact between these, given beats

_LEFT = {
    "gradient": (
        "at the slice harmonics, where it can pass for beta or gamma. The artifact changed from "
        "volume to volume: distrust those frequencies, and next time fix the head and the leads."
    ),
    "heartbeat": (
        "locked to the heartbeat, where it can pass for a spike or for theta. Check any sharp wave "
        'against the ECG in `quietbore view`. If pulse.method is not "auto", try that; otherwise '
        "only more electrodes or carbon-wire loops will help."
    ),
}
_LOOK = "Look for it in `quietbore view`."
_UNMEASURED = {
    "gradient": (
        "Too little of the scan is unmarked, or it shows no slice harmonics, so the gradient "
        "artifact that is left could not be measured."
    ),
    "heartbeat": (
        "With too few heartbeats in unmarked EEG, the pulse artifact that is left could not be "
        "measured."
    ),
}
_MARKED = {
    "gradient": "the scanner's artifact could not be removed, or muscle activity looked like it",
    "pulse": "the pulse artifact was not removed there; check the ECG",
    "movement": "the head moved; next time pad it, or add carbon-wire loops",
    "clipping": "a channel was at the amplifier's rail; check its electrode, or lower the gain",
    "missing": "samples never arrived; check the cable and the computer's load",
}


class Verdict(NamedTuple):
    """`level` is one of LEVELS. `reasons` come gravest first, and leave out the warnings."""

    level: str
    headline: str
    reasons: list[str]


def judge(diagnostics: Diagnostics) -> Verdict:
    """From the decision "quality". Any warning calls for a check."""
    found = sorted(_findings(diagnostics), key=lambda each: -each[0])
    level = LEVELS[max([bool(diagnostics.warnings), *(index for index, _ in found)])]
    return Verdict(level, HEADLINES[level], [text for _, text in found])


def _findings(diagnostics: Diagnostics) -> Iterator[tuple[int, str]]:
    if (quality := diagnostics.decisions.get("quality")) is None:
        yield 1, "Its quality was not measured. Clean it again to have that done."
        return
    whole, runs = quality["whole"], quality["runs"]
    # A long good stretch must not hide a bad run.
    stretches = [("", whole), *((f"In run {n}, ", run) for n, run in enumerate(runs, 1))]
    stretches = stretches if len(runs) > 1 else [("", each) for _, each in stretches]

    where, worst = max(stretches, key=lambda each: each[1]["marked_share"])
    if level := grade("marked", worst["marked_share"]):
        reason = max(worst["marked_s"], key=worst["marked_s"].get)
        cause = f": {_MARKED[reason]}" if reason in _MARKED else ""
        if reason == "pulse" and _only_while_learning(diagnostics.bad):
            cause = ": the pulse artifact was still being learnt; start recording earlier"
        share = f"{worst['marked_share']:.0%}" + (" of the scan" if worst is not whole else "")
        yield level, f"{where}{share} is marked and must be left out, mostly BAD_{reason}{cause}."

    if quality.get("channels") == 0:
        yield 1, "It has no EEG channel, so what is left of the artifacts was not measured."
    for kind, advice in _LEFT.items():
        measured = [(s[kind]["excess_microvolts"], at) for at, s in stretches if s[kind]]
        excess, where = max(measured, default=(0, ""))
        if level := grade(kind, excess):
            yield level, f"{where}{excess:.1f} µV of artifact is left {advice}"
        elif whole[kind] and grade(kind, whole[kind].get("microvolts", 0)) > 1:
            size = f"{whole[kind]['microvolts']:.0f} µV"
            yield 1, f"Chance is too high here to rule out {size} of {kind} artifact. {_LOOK}"
    # Where most is marked, that has been said.
    if quality.get("channels") != 0 and grade("marked", whole["marked_share"]) < 2:
        for kind in _UNMEASURED if runs else ["heartbeat"]:
            if not whole[kind]:
                yield 1, f"{_UNMEASURED[kind]} {_LOOK}"

    kept = quality["kept"].get("cortical", quality["kept"].get("electrode", 1))
    if kept < LEAST_KEPT:
        yield 1, f"The pulse filter keeps only {kept:.0%} of a small source. Raise pulse.keep_eeg."


def _only_while_learning(bad: Sequence[BadSpan]) -> bool:
    """Whether BAD_pulse runs from the first sample, until live cleaning has learnt."""
    spans, (soonest, latest) = [span for span in bad if span.reason == "pulse"], LEARNING_SECONDS
    return marked_seconds(spans, 0, soonest) > soonest - 0.1 and all(
        span.onset + span.duration < latest for span in spans
    )


def grade(kind: str, value: float) -> int:
    """The index in LEVELS that a figure of one of the kinds in LIMITS earns."""
    return sum(value >= limit for limit in LIMITS[kind])
