"""A finger's pulse wave with known peaks."""

import numpy as np


def pulse_wave(rate, seconds, interval=0.9, reflection=0.35):
    """The wave, from 0 to about 1, and the times of its peaks."""
    times, pace = np.arange(round(seconds * rate)) / rate, min(interval, 1) ** 0.5
    peaks = np.arange(0.55, seconds - 0.4, interval)
    peaks += 0.03 * interval * np.sin(peaks)
    wave = np.zeros(len(times))
    for peak in peaks:
        for delay, height in (0, 1), (0.3 * pace, reflection):
            wave += height * np.exp(-0.5 * ((times - peak - delay) / (0.07 * pace)) ** 2)
    return wave, peaks
