"""Text files as people and their programs save them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from quietbore.util.errors import QuietboreError

MAX_BYTES = 64 << 20
_STRAY = re.compile("[\udc80-\udcff]")


def read_text(path: Path, fallback: str | None = None, *, kind: str = "") -> str:
    """The text, with "\\n" between lines. What is not Unicode is `fallback`, or else refused."""
    try:
        with path.open("rb") as file:
            content = file.read(min(path.stat().st_size or MAX_BYTES, MAX_BYTES) + 1)
    except OSError as error:
        raise QuietboreError(f"cannot read {kind}{path}: {error.strerror}") from error
    if len(content) > MAX_BYTES:
        raise QuietboreError(f"{path} is over {MAX_BYTES >> 20} MB, which no such file is")
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        if fallback is None:
            line = content.count(b"\n", 0, error.start) + 1
            raise QuietboreError(
                f"{path}: line {line} is not UTF-8; save the file as UTF-8"
            ) from error
        # Byte by byte, so that one stray does not spoil the UTF-8 around it.
        text = content.decode("utf-8-sig", errors="surrogateescape")
        text = _STRAY.sub(
            lambda found: bytes([ord(found[0]) & 0xFF]).decode(fallback, "replace"), text
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if (zeros := (content[0:1] == b"\0", content[1:2] == b"\0")) in ((True, False), (False, True)):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return "utf-8-sig"
