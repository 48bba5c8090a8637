"""A cleaned recording beside the simulated scan that it came from."""

from fractions import Fraction
from pathlib import Path
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import signal

from quietbore_sim.scan import Scan

BAND_HZ = (1, 100)
SHOWN_SECONDS, SHOWN_CHANNELS = 5.0, 6


class Comparison:
    """Measures over the last third of the scan, when learning is done, on every scalp channel."""

    def __init__(self, scan: Scan, cleaned: Path) -> None:
        raw = mne.io.read_raw(cleaned, verbose="error")
        scalp = [column for column, name in enumerate(scan.names) if name != "ECG"]
        self._scan, self._rate = scan, raw.info["sfreq"]
        self._recorded = (scan.samples - scan.offset)[:, scalp]
        self._true = self._in_band(scan.clean[:, scalp], scan.rate)
        self._cleaned = self._in_band(raw.get_data(scalp).T * 1e6, self._rate)
        length = min(len(self._true), len(self._cleaned))
        self._judged = judged = slice(2 * length // 3, length - round(self._rate))

        artifact = (scan.gradient + scan.pulse)[:, scalp]
        first, stop = (round(n * scan.rate / self._rate) for n in (judged.start, judged.stop))
        self.artifact = _rms(artifact[first:stop])
        self.artifact_in_band = _rms(self._in_band(artifact, scan.rate)[judged])
        self.error = _rms(self._cleaned[judged] - self._true[judged])
        self.eeg = _rms(self._true[judged])

    def summary(self) -> str:
        return (
            f"{self.artifact:.0f} µV rms of artifact ({self.artifact_in_band:.0f} at 1-100 Hz) "
            f"left an error of {self.error:.1f} µV there, on EEG of {self.eeg:.1f} µV: "
            f"{20 * np.log10(self.artifact / self.error):.1f} dB in all, "
            f"{20 * np.log10(self.artifact_in_band / self.error):.1f} dB in the band"
        )

    def plot(self, path: Path) -> None:
        figure = Figure(figsize=(11, 7), layout="constrained")
        before, after = figure.subplots(2, sharex=True, height_ratios=(2, 3))
        end = self._judged.stop / self._rate
        spacing = round(1.1 * np.ptp(self._recorded[:, :SHOWN_CHANNELS], axis=0).max(), -3)
        self._draw(before, self._recorded, self._scan.rate, spacing, end, color="0.25", lw=0.3)
        before.set_title(f"At the amplifier ({spacing:,.0f} µV between traces)", loc="left")
        self._draw(after, self._true, self._rate, 150, end, color="tab:orange", lw=1.6)
        self._draw(after, self._cleaned, self._rate, 150, end, color="navy", lw=0.7)
        after.set_title("Cleaned live, 1-100 Hz (150 µV between traces)", loc="left")
        after.legend(
            after.lines[::SHOWN_CHANNELS],
            ["true EEG", "cleaned"],
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=2,
            frameon=False,
        )
        after.set(xlabel="seconds (simulated scan)", xlim=(end - SHOWN_SECONDS, end))
        figure.savefig(path, dpi=110)

    def _draw(
        self, axes: Axes, data: NDArray, rate: float, spacing: float, end: float, **style: Any
    ) -> None:
        shown = np.arange(round((end - SHOWN_SECONDS) * rate), round(end * rate))
        levels = -spacing * np.arange(SHOWN_CHANNELS)
        axes.plot(shown / rate, data[shown, :SHOWN_CHANNELS] + levels, **style)
        axes.set_yticks(levels, self._scan.names[:SHOWN_CHANNELS])
        axes.spines[["top", "right"]].set_visible(False)

    def _in_band(self, data: NDArray, rate: float) -> NDArray:
        ratio = Fraction(self._rate / rate).limit_denominator(1000).as_integer_ratio()
        slower = signal.resample_poly(data, *ratio, window=("kaiser", 10))
        band = signal.butter(4, BAND_HZ, "band", fs=self._rate, output="sos")
        return signal.sosfiltfilt(band, slower, axis=0)


def _rms(values: NDArray) -> float:
    return float(np.sqrt(np.mean(values**2)))
