"""Clean EEG from inside an MR scanner."""

from typing import TYPE_CHECKING, Any

from quietbore.util.errors import QuietboreError

if TYPE_CHECKING:
    from quietbore.api import CleaningDetails, clean
    from quietbore.live.block_cleaner import Cleaner
    from quietbore.sources.listener import listen

    __version__: str

__all__ = ["Cleaner", "CleaningDetails", "QuietboreError", "__version__", "clean", "listen"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `quietbore --help` does not wait for NumPy and MNE.
    if name in ("clean", "CleaningDetails"):
        from quietbore import api

        return getattr(api, name)
    if name == "Cleaner":
        from quietbore.live.block_cleaner import Cleaner

        return Cleaner
    if name == "listen":
        from quietbore.sources.listener import listen

        return listen
    if name == "__version__":
        from importlib.metadata import version

        return version("quietbore")
    raise AttributeError(f"module 'quietbore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
