"""Libraries that take tenths of a second to import, each imported when it is first used.

A refusal then waits for none of them, and a run only for those that its steps call.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["fft", "linalg", "mne", "ndimage", "optimize", "sparse", "special"]

LIBRARIES = (
    *("mne.channels.montage", "numba", "scipy.fft", "scipy.linalg", "scipy.ndimage"),
    *("scipy.optimize", "scipy.signal", "scipy.sparse", "scipy.special"),
)


class LazyModule:
    """Stands for a module. Unlike `importlib.util.LazyLoader`, it is safe beside threads."""

    def __init__(self, name: str) -> None:
        self.__name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # asked by tools that inspect every global
            raise AttributeError(attribute)
        value = getattr(importlib.import_module(self.__name), attribute)
        setattr(self, attribute, value)
        return value


def load_libraries() -> None:
    """Import now all that a stage may call, since a stream cannot wait for it later."""
    for name in LIBRARIES:
        importlib.import_module(name)


if TYPE_CHECKING:
    import mne
    from scipy import fft, linalg, ndimage, optimize, sparse, special
else:
    mne = LazyModule("mne")
    fft = LazyModule("scipy.fft")
    linalg = LazyModule("scipy.linalg")
    ndimage = LazyModule("scipy.ndimage")
    optimize = LazyModule("scipy.optimize")
    sparse = LazyModule("scipy.sparse")
    special = LazyModule("scipy.special")
