"""Linux's permissions for the rack's USB devices."""

from importlib.resources import files

ADVICE = "on Linux, install the rules that quietbore udev-rules prints, and plug it in again"


def rules() -> str:
    return files("quietbore_boards").joinpath("70-quietbore.rules").read_text(encoding="utf-8")
