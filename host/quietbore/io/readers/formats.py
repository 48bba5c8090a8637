"""Which paths are recordings, judged by their names."""

from pathlib import Path

_FILES = (".vhdr", ".cnt", ".edf", ".bdf", ".set", ".fif", ".cdt", ".xdf", ".xdfz", ".xdf.gz")


def is_recording(path: Path) -> bool:
    """Whether it is the one path that stands for a recording in a search of a folder."""
    if any(folder.suffix.lower() == ".mff" for folder in path.parents):
        return False
    if path.is_dir():
        return path.suffix.lower() == ".mff"
    if path.suffix.lower() == ".dat":  # BrainVision's samples may have this suffix too
        return path.with_suffix(".dap").is_file()
    return path.name.lower().endswith(_FILES)


def is_study(path: Path) -> bool:
    """Whether it is a folder of recordings. EGI's `.mff` is a folder, and one recording."""
    return path.is_dir() and path.suffix.lower() != ".mff"
