"""Text files as people and their programs save them."""

from __future__ import annotations

import codecs
import locale
import re
import sys
from pathlib import Path

from quietbore.util.errors import QuietboreError

MAX_BYTES = 64 << 20
_STRAY = re.compile("[\udc80-\udcff]")
_OFFICE_FILES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")


class NotUnicode(QuietboreError):
    def __init__(self, path: Path, line: int) -> None:
        super().__init__(f"{path}: line {line} is not UTF-8; save the file as UTF-8")
        self.line = line


def read_text(path: Path, fallback: str | None = None, *, kind: str = "") -> str:
    """The text, with "\\n" between lines. What is not Unicode is `fallback`, or else refused."""
    try:
        with path.open("rb") as file:
            content = file.read(min(path.stat().st_size or MAX_BYTES, MAX_BYTES) + 1)
    except OSError as error:
        raise QuietboreError(f"cannot read {kind}{path}: {error.strerror}") from error
    if len(content) > MAX_BYTES:
        raise QuietboreError(f"{path} is over {MAX_BYTES >> 20} MB, which no such file is")
    if content.startswith(_OFFICE_FILES):
        raise QuietboreError(f"{path} is a workbook or a document; save it as CSV or plain text")
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        if fallback is None:
            raise NotUnicode(path, content.count(b"\n", 0, error.start) + 1) from error
        text = _in_code_page(content, fallback)
    text = re.sub("\r*\n|\r", "\n", text)
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def read_any_text(path: Path, code_page: str = "") -> tuple[str, list[str]]:
    """The text, and a warning if its code page had to be assumed: no file states its own."""
    try:
        return read_text(path, code_page or None), []
    except NotUnicode as error:
        own = locale.getencoding() if sys.platform == "win32" else ""
        assumed = own if own not in ("", "utf-8", "cp65001") else "cp1252"
        text = read_text(path, assumed)
        line = "".join(text.split("\n")[error.line - 1 : error.line])
        word = re.search(r"\w*[^\0-\x7f]+\w*|$", line)
        return text, [
            f"{path.name} is not UTF-8, and was read as {assumed}: line {error.line} has "
            f"{word and word[0][:40]!r}. If that is wrong, save it as UTF-8 or set input.code_page."
        ]


def printable(text: str) -> str:
    """`text` on one line, with nothing that a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _in_code_page(content: bytes, code_page: str) -> str:
    if codecs.lookup(code_page).name != "cp1252":  # others' letters can pass for UTF-8 by chance
        return content.removeprefix(codecs.BOM_UTF8).decode(code_page, "replace")
    # Byte by byte, so that one stray does not spoil the UTF-8 around it.
    text = content.decode("utf-8-sig", errors="surrogateescape")
    return _STRAY.sub(
        lambda stray: bytes([ord(stray[0]) & 0xFF]).decode(code_page, "replace"), text
    )


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if (zeros := (content[0:1] == b"\0", content[1:2] == b"\0")) in ((True, False), (False, True)):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return "utf-8-sig"
