"""The report's HTML, which needs no other file and runs no script."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import quietbore
from quietbore.config.changes import flattened
from quietbore.config.setup import Setup
from quietbore.core.diagnostics import Diagnostics
from quietbore.io.recording import Recording
from quietbore.report import figures
from quietbore.report.excerpts import EXCERPT_SECONDS, Excerpts, choose_starts
from quietbore.report.summary import bad_share, decision_lines

HEAD = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem; font: 15px/1.45 system-ui, sans-serif }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc; font-size: 1.15rem }
img { max-width: 100% }
th, td { padding: .15rem 1rem .15rem 0; text-align: left; vertical-align: top }
th { white-space: nowrap }
td { overflow-wrap: anywhere }
.warning { border-left: 4px solid #d98200; padding: .3rem .7rem; background: #fff5e2 }
</style>
"""
# Names are drawn as they are typed, not as TeX.
STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}


def report_page(
    title: str,
    before: Recording,
    after: Recording,
    diagnostics: Diagnostics,
    setup: Setup,
    *,
    triggers: Sequence[float],
    beats: Sequence[float],
) -> str:
    """The whole report, as HTML with its figures embedded.

    Parameters
    ----------
    before, after
        The recording and its cleaned form: the same columns, at any two rates.
    diagnostics, setup
        What the cleaning found, and the settings that it started with.
    triggers, beats
        Scanner triggers and R peaks, in seconds from the first sample, in order.
    """
    seconds = min(before.length / before.rate, after.length / after.rate)
    bad = sorted(diagnostics.bad, key=lambda span: span.onset)
    parts = [
        f"<title>{escape(title)}</title><h1>{escape(title)}</h1>",
        _text(
            f"{seconds:.1f} s of {len(before.names)} channels, from {before.rate:g} to "
            f"{after.rate:g} Hz, by Quietbore {quietbore.__version__}. "
            "For research; not a medical device."
        ),
        *(f'<p class="warning">{escape(warning)}</p>' for warning in diagnostics.warnings),
        *map(_text, diagnostics.notes),
    ]
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        parts += _signals(before, after, diagnostics, seconds)
        parts += _intervals("Trigger timing", triggers, "trigger")
        parts += _intervals("Beat intervals", beats, "heartbeat")
        parts += _components(diagnostics.decisions.get("pulse", {}))
        parts += _cost(diagnostics.decisions.get("pulse", {}))
    parts += [
        "<h2>Decisions</h2>",
        _table(decision_lines(diagnostics.decisions, whole=True)),
        "<h2>Marked bad</h2>",
        _text(bad_share(bad, seconds)),
        _table((f"BAD_{s.reason}", f"{s.onset:.3f} s, for {s.duration:.3f} s") for s in bad),
        "<h2>Settings</h2><details><summary>Every setting at the start</summary>",
        _table((change.key, str(change).partition(" = ")[2]) for change in flattened(setup)),
        "</details></html>",
    ]
    return HEAD + "\n".join(parts) + "\n"


def _signals(
    before: Recording, after: Recording, diagnostics: Diagnostics, seconds: float
) -> Iterator[str]:
    layout = before.layout
    columns = [before.voltages[n] for n in layout.eeg or range(len(layout.names))]
    names = [before.names[column] for column in columns]
    starts, unmarked = choose_starts(diagnostics, seconds)
    excerpts = Excerpts.of(before, columns, starts), Excerpts.of(after, columns, starts)
    yield "<h2>Traces</h2>"
    if not unmarked:
        warning = f"No {EXCERPT_SECONDS:g} s are free of BAD_ marks, so these are not."
        yield f'<p class="warning">{warning}</p>'
    yield _image(
        figures.traces(*excerpts, names, starts[len(starts) // 2]), "Traces before and after"
    )
    yield "<h2>Spectra</h2>"
    used = f"{len(starts)} excerpts of {EXCERPT_SECONDS:g} s"
    yield _text(f"Over {used}, during scanning if there was any.")
    yield _image(figures.spectra(*excerpts), "Spectra before and after")
    yield "<h2>Attenuation by channel</h2>"
    yield _text("Over the same excerpts. The output still holds the EEG, so this is not accuracy.")
    yield _image(figures.attenuation(*excerpts, names), "Attenuation by channel")


def _intervals(heading: str, times: Sequence[float], what: str) -> Iterator[str]:
    yield f"<h2>{heading}</h2>"
    if len(times) < 2:
        yield _text(f"{len(times) or 'No'} {what} was found.")
        return
    least, median, most = 1000 * np.quantile(np.diff(times), [0, 0.5, 1])
    yield _text(f"{len(times)} {what}s, {median:.1f} ms apart ({least:.1f} to {most:.1f}).")
    yield _image(figures.intervals(times, what), heading)


def _components(pulse: dict) -> Iterator[str]:
    yield "<h2>Removed components</h2>"
    maps = pulse.get("component_maps")
    if saved := pulse.get("filter"):
        maps = dict(zip(saved["channels"], saved["maps"], strict=True))
    if maps:
        yield _text("The maps of the last spatial filter. Their signs mean nothing.")
        yield _image(figures.component_maps(maps), "Maps of the removed components")
    else:
        yield _text("No spatial filter was used.")


def _cost(pulse: dict) -> Iterator[str]:
    if "channel_gain" not in pulse:
        return
    yield "<h2>What the pulse filter keeps</h2>"
    if "eeg_kept" in pulse:
        yield _text(f"By its own model, it keeps {pulse['eeg_kept']:.0%} of the ongoing EEG.")
    yield _text(
        "The share that the last spatial filter passes of a small signal on each electrode, and "
        "of a small dipole under it, if its place is known. A source can be bent though it keeps "
        "its size."
    )
    columns = {"electrode alone": pulse["channel_gain"]}
    for depth, gains in pulse.get("dipole_gain", {}).items():
        columns[f"{depth} dipole"] = gains
        columns[f"{depth}, worst orientation"] = pulse["least_dipole_gain"][depth]
    names = list(pulse["channel_gain"])
    yield _image(figures.gains(columns, names), "Gains by electrode")
    rows = [
        (name, *(f"{gains[name]:.0%}" if name in gains else "" for gains in columns.values()))
        for name in names
    ]
    yield f"<details><summary>As a table</summary>{_table([('', *columns), *rows])}</details>"


def _text(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _table(rows: Iterable[Sequence[str]]) -> str:
    """Each row's first cell is its heading."""
    lines = (
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(text)}</td>' for text in texts)}</tr>"
        for name, *texts in rows
    )
    return f"<table>{''.join(lines)}</table>"


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100, metadata={"Software": None})
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'
