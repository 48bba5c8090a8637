"""A recording's report: one HTML file, with the verdict first and the details last."""

from __future__ import annotations

from quietbore.config.setup import Setup
from quietbore.report.cleaned import Cleaned
from quietbore.report.drawing import house_style
from quietbore.report.markup import counted, document, tag
from quietbore.report.sections import (
    findings,
    heartbeat,
    pulse_filter,
    quality,
    spectra,
    timeline,
    traces,
)


def report_page(title: str, cleaned: Cleaned, setup: Setup) -> str:
    """`setup` is what the cleaning started with. Only excerpts of the samples are read."""
    before, after = cleaned.before, cleaned.after
    about = (
        f"{cleaned.seconds:,.1f} s of {counted(len(before.names), 'channel')}, recorded at "
        f"{before.rate:g} Hz and cleaned to {after.rate:g} Hz."
    )
    with house_style():
        body = [
            tag("p", about, class_="about"),
            *quality.verdict(cleaned.diagnostics),
            *quality.figures(cleaned.diagnostics),
            *timeline.whole_recording(cleaned),
            *traces.pages(cleaned),
            *spectra.spectra(cleaned),
            *heartbeat.locked_to_beats(cleaned),
            *pulse_filter.kept(cleaned),
            *pulse_filter.removed(cleaned),
            *findings.scan(cleaned),
            *findings.others(cleaned),
            *findings.settings(setup),
        ]
    return document(title, "report", body)
