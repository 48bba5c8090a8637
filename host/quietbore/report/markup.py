"""HTML in which text stays text: whatever is not `Html` already is escaped."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources

import quietbore

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_VOID = {"img", "meta", "source"}
_COMMAND = re.compile(r"`(quietbore [\w -]+)`")


class Html(str):
    """Markup that is safe to put in a page."""


def tag(element: str, *content: str, **attributes: object) -> Html:
    """`class_` stands for "class", and `aria_label` for "aria-label". None leaves one out."""
    listed = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for name, value in attributes.items()
        if value is not None
    )
    inner = "".join(each if isinstance(each, Html) else escape(each) for each in content)
    return Html(f"<{element}{listed}>" + ("" if element in _VOID else f"{inner}</{element}>"))


def document(title: str, kind: str, body: Iterable[Html]) -> str:
    """A whole page, which needs no other file and runs no script."""
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    head = (
        tag("meta", charset="utf-8"),
        generator(kind),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("title", title),
        tag("style", Html(style)),
    )
    top = tag("header", tag("p", f"Quietbore {kind}"), tag("h1", title))
    foot = tag("footer", f"Quietbore {quietbore.__version__}. For research; not a medical device.")
    return "\n".join(['<!doctype html>\n<html lang="en">', *head, top, *body, foot, "</html>\n"])


def generator(kind: str) -> Html:
    """What a page of this kind is known by."""
    return tag("meta", name="generator", content=f"Quietbore {kind}")


def section(heading: str, *content: Html) -> Html:
    return tag("section", tag("h2", heading), *content)


def paragraph(text: str) -> Html:
    return tag("p", text)


def folded(summary: str, *content: Html) -> Html:
    return tag("details", tag("summary", summary), *content)


def bullets(messages: Iterable[str]) -> Html:
    """Messages as the terminal gives them, with their commands set as code."""

    def item(message: str) -> Html:
        parts = _COMMAND.split(message)
        return tag("li", *(tag("code", part) if n % 2 else part for n, part in enumerate(parts)))

    return tag("ul", *map(item, messages))


def definitions(pairs: Iterable[tuple[str, str]]) -> Html:
    return tag("dl", *(each for name, text in pairs for each in (tag("dt", name), tag("dd", text))))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "numbers") -> Html:
    """A row's first cell heads it. A table that is too wide scrolls by itself."""
    head = tag("thead", tag("tr", *(tag("th", each) for each in headings)))
    lines = (tag("tr", tag("th", name), *(tag("td", c) for c in cells)) for name, *cells in rows)
    return tag("div", tag("table", head, tag("tbody", *lines), class_=kind), class_="scrolls")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
