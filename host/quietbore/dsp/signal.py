"""`scipy.signal`, which takes a second to import, from its first use on."""

from typing import Any

from quietbore.util.lazy import LazyModule

_scipy = LazyModule("scipy.signal")


def __getattr__(name: str) -> Any:
    return getattr(_scipy, name)
