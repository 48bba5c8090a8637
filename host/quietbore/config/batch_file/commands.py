"""The settings for each artifact command, and what in it has no counterpart."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from quietbore.config.batch_file.parameters import Parameters

PULSE = "pulse.maglink."

_CODED = ("stimulus", "response")
# Each filter's name in a setup, and the parameters for its edges and its slopes.
_FILTERS = {
    "lowpass": ("lowpass", ["low_pass"], ["low_pass_db"]),
    "hipass": ("highpass", ["high_pass"], ["high_pass_db"]),
    "highpass": ("highpass", ["high_pass"], ["high_pass_db"]),
    "bandpass": ("bandpass", ["high_pass", "low_pass"], ["high_pass_db", "low_pass_db"]),
    "bandstop": ("bandstop", ["notch_start", "notch_stop"], ["notch_db"]),
}


@dataclass
class Meaning:
    """`values` by dotted key, None for no value. A `fallback` yields to any command's value."""

    values: dict[str, Any] = field(default_factory=dict)
    fallbacks: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


@dataclass
class Codes:
    """Event codes that earlier commands made, and that a recording therefore does not hold."""

    qrs: float | None = None
    classes: list[float | None] = field(default_factory=list)


def fmri(given: Parameters, codes: Codes) -> Meaning:
    trigger, remarks = given.choice("trigger", ("voltage", *_CODED)), []
    values: dict[str, Any] = {
        "duration_ms": given.number("duration"),
        "start_offset_ms": given.number("start"),
        "slices": given.number("slices"),
        "averages": given.number("averages"),
        "window": given.number("averages"),
        "shift_limit": given.number("shift") if given.flag("correlate") else 0,
        "continuous": given.flag("continuous"),
    }
    if trigger == "voltage":
        values |= {"trigger": "voltage", "trigger_microvolts": given.number("threshold")}
        remarks.append(
            f"the offset of {given.raw('offset')} points and channel number {given.raw('preview')} "
            "have no counterpart: the threshold is sought in each recording, on the channel that "
            "gradient.trigger_channel names"
        )
    elif (code := given.number("code")) is not None:
        # As the markers of a .cnt file are named.
        values["marker"] = f"{code}" if trigger == "stimulus" else f"KeyPad Response {code}"
    if (values["slices"] or 0) > 1:
        remarks.append('it does not say whether to average by slice; if so, add mode = "slice"')
    output = {
        "output.rate": given.number("rate") or None,
        "output.low_pass_hz": given.number("cutoff") if given.flag("filter") else 0,
    }
    return Meaning(_under("gradient.", values) | output, remarks=remarks)


def ekg_noise_reduction(given: Parameters, codes: Codes) -> Meaning:
    meaning = _triggered(given, codes, ("qrs", "voltage", *_CODED))
    values: dict[str, Any] = {
        "epoch_ms": given.numbers("start", "stop"),
        "averages": given.number("averages"),
        "insert_events": given.flag("insert"),
        "dilate": given.flag("dilate"),
    }
    trigger = given.choice("trigger", ("qrs", "voltage", *_CODED))
    if trigger == "qrs":
        meaning.values["channels.ecg"] = given.text("channel")
    if trigger == "voltage":
        values |= {
            "trigger_channel": given.text("channel"),
            "threshold_microvolts": given.number("threshold"),
            "direction": given.choice("direction", ("positive", "negative")),
            "refractory_ms": given.number("refractory"),
        }
    if given.flag("filter") and trigger == "voltage":
        kind, edges, slopes = _FILTERS[given.choice("filter_type", list(_FILTERS))]
        values |= {"filter": kind, "filter_hz": given.numbers(*edges)}
        values["filter_db_per_octave"] = given.number(slopes[0])
        if len(set(map(given.number, slopes))) > 1:
            meaning.remarks.append("a second slope has no counterpart: both edges take the first")
    elif given.flag("filter"):
        meaning.remarks.append("the filter has no counterpart, but for a voltage trigger")
    if given.flag("correlate"):
        values |= _correlation(given) | {"correlation_percent": given.number("percent")}
    else:
        meaning.fallbacks[f"{PULSE}correlate"] = False
    if values["insert_events"]:
        code = given.raw("insert_code")
        meaning.remarks.append(f"the code {code} has no counterpart: the events are named Pulse/T1")
    meaning.values |= _under(PULSE, values)
    return meaning


def correlate_peaks(given: Parameters, codes: Codes) -> Meaning:
    meaning, values = _triggered(given, codes, _CODED), _correlation(given)
    bad_peaks = given.choice("bad_peaks", ("process", "remove", "changecode"))
    values["correlation_percent"] = 0 if bad_peaks == "process" else given.number("percent")
    meaning.fallbacks[f"{PULSE}averages"] = given.number("averages")
    if bad_peaks == "remove":
        values["remove_rejected"] = True
    if bad_peaks == "changecode":
        chain = [*codes.classes, given.number("code"), given.number("new_code")]
        codes.classes = list(dict.fromkeys(chain))
        meaning.fallbacks[f"{PULSE}classes"] = len(codes.classes)
    meaning.values |= _under(PULSE, values)
    return meaning


def qrs(given: Parameters, codes: Codes) -> Meaning:
    codes.qrs = given.number("code")
    return Meaning({"channels.ecg": given.text("channel")})


def subtract_average(given: Parameters, codes: Codes) -> Meaning:
    meaning = _triggered(given, codes, _CODED)
    meaning.values[f"{PULSE}dilate"] = given.flag("dilate")
    meaning.fallbacks[f"{PULSE}correlate"] = False
    meaning.remarks.append(
        f"{given.raw('file')} has no counterpart, so a rolling average is used; to subtract a "
        f"fixed one, give an MNE evoked file as {PULSE}average_file"
    )
    if given.raw("channels").lower() != "all":
        meaning.remarks.append(
            f"the channel list has no counterpart: put the others in {PULSE}skip"
        )
    return meaning


def import_event(given: Parameters, codes: Codes) -> Meaning:
    options = f'--events "{given.raw("file")}"'
    options += " --replace-events" * given.flag("replace") + " --ev2-seconds" * given.flag(
        "seconds"
    )
    return Meaning(remarks=[f"no counterpart in a setup; give `clean` the options {options}"])


MEANINGS: dict[str, Callable[[Parameters, Codes], Meaning]] = {
    "FMRI": fmri,
    "EKGNOISEREDUCTION": ekg_noise_reduction,
    "CORRELATEPEAKS": correlate_peaks,
    "QRS": qrs,
    "SUBTRACTAVG": subtract_average,
    "IMPORTEVENT": import_event,
}


def _triggered(given: Parameters, codes: Codes, choices: tuple[str, ...]) -> Meaning:
    trigger = given.choice("trigger", choices)
    code = given.number("code") if trigger in _CODED else None
    if code in codes.classes:
        code = codes.classes[0]
    if trigger == "stimulus" and code is not None and code == codes.qrs:
        trigger, code = "qrs", None
    return Meaning({"pulse.method": "maglink"} | _under(PULSE, {"trigger": trigger, "code": code}))


def _correlation(given: Parameters) -> dict[str, Any]:
    return {
        "correlate": True,
        "correlation_channel": given.text("correlation_channel"),
        "correlation_ms": given.numbers("correlation_start", "correlation_stop"),
        "shift_limit": given.number("shift"),
    }


def _under(prefix: str, values: dict[str, Any]) -> dict[str, Any]:
    return {prefix + name: value for name, value in values.items()}
