"""`scipy.signal` takes longer to import than a short recording takes to clean.

So the few functions that the default steps call are here, with SciPy's names, arguments and
results. Any other name is SciPy's own, and imports it.
"""

from typing import Any

from quietbore.dsp.signal import windows
from quietbore.dsp.signal.design import butter, zpk2sos
from quietbore.dsp.signal.filters import fftconvolve, sosfilt, sosfilt_zi, sosfiltfilt
from quietbore.dsp.signal.peaks import find_peaks
from quietbore.util.lazy import LazyModule

__all__ = [
    "butter",
    "fftconvolve",
    "find_peaks",
    "sosfilt",
    "sosfilt_zi",
    "sosfiltfilt",
    "windows",
    "zpk2sos",
]

_scipy = LazyModule("scipy.signal")


def __getattr__(name: str) -> Any:
    return getattr(_scipy, name)
