"""The reference of the Python API, from the signatures and docstrings of `quietbore.__all__`."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import quietbore
from quietbore.core.chunk import Chunk

PATH = "reference/python-api.md"
HEAD = """\
# Python API

<!-- `make docs` writes this page from the docstrings. -->

These names are stable, and every other module is internal. `quietbore.__version__` is the release.
[Clean with MNE](../tutorials/with-mne.md) and [Stream](../how-to/stream.md#from-python) have
examples.
"""


def page() -> str:
    names = [name for name in quietbore.__all__ if not name.startswith("_")]
    public = {
        f"quietbore.{name}": getattr(quietbore, name) for name in sorted(names, key=str.lower)
    }
    lines = [HEAD]
    for name, value in (public | {"Chunk": Chunk}).items():  # `listen` yields a Chunk
        lines.append(f"## `{name}`\n")
        if inspect.isfunction(value) or name == "quietbore.Cleaner":
            lines.append(f"`{name}{_signature(value)}`\n")
        lines += _markdown(inspect.cleandoc(value.__doc__))
        for method, function in vars(value).items() if inspect.isclass(value) else ():
            if inspect.isfunction(function) and not method.startswith("_"):
                lines.append(f"### `{method}{_signature(function)}`\n")
                lines += _markdown(inspect.getdoc(function) or "")
    return "\n".join(lines)


def _signature(function: Any) -> str:
    """Without annotations, whose text differs between versions of Python."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def _markdown(docstring: str) -> Iterator[str]:
    """A numpydoc docstring, with a table for each section that lists names."""
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring + "\n", flags=re.MULTILINE)
    yield summary.strip() + "\n"
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title not in ("Parameters", "Attributes", "Returns", "Yields", "Raises"):
            yield f"**{title}**\n\n{body.strip()}\n"
            continue
        yield f"| {title.lower()} | |\n| --- | --- |"
        for name, text in re.findall(r"^(\S.*)\n((?: .*\n|\n)*)", body, re.MULTILINE):
            cells = f"`{name}`", " ".join(text.split())
            yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
        yield ""
