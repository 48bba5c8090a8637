"""The folder that `build` writes and `flash` reads."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import quietbore
from quietbore.util.errors import QuietboreError

REPORT_VERSION = 1
BITSTREAM = Path("quietbore.bit")
FIRMWARE = Path("firmware")
TIMING_LOG = Path("timing.log")
REPORT = Path("report.json")


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def write_report(folder: Path, files: Iterable[Path], **figures: Any) -> dict[str, Any]:
    """Save `figures`, with a checksum for each of the `files` in `folder`."""
    report = {
        "version": REPORT_VERSION,
        "quietbore": quietbore.__version__,
        **figures,
        "sha256": {path.as_posix(): _digest(folder / path) for path in files},
    }
    (folder / REPORT).write_text(json.dumps(report, indent=2) + "\n")
    return report


def checked_files(folder: Path) -> list[Path]:
    """The files of the build in `folder`, once each is found to be as it was built."""
    report = folder / REPORT
    if not report.is_file():
        raise QuietboreError(f"{folder} has no {REPORT}; make one with quietbore build")
    try:
        content = json.loads(report.read_bytes())
        if content["version"] != REPORT_VERSION:
            raise QuietboreError(
                f"{report} has version {content['version']}, and this program reads "
                f"version {REPORT_VERSION}"
            )
        digests = {Path(name): digest for name, digest in content["sha256"].items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise QuietboreError(f"{report} is not a report of quietbore build") from None
    if not {BITSTREAM, FIRMWARE / "main.py"} <= digests.keys():
        raise QuietboreError(f"{report} does not list a bitstream and firmware")
    for path, digest in digests.items():
        if path.anchor or ".." in path.parts:
            raise QuietboreError(f"{report} lists {path}, which is outside its folder")
        if not (folder / path).is_file() or _digest(folder / path) != digest:
            raise QuietboreError(f"{folder / path} is missing or has changed; build again")
    return list(digests)
