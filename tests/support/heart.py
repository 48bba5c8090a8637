"""ECGs with known beats, and the scoring of detections."""

import functools

import numpy as np

from quietbore.core.block import Block
from quietbore.core.events import Kind
from quietbore.core.layout import Layout
from quietbore.heartbeat.ecg import EcgBeatDetector, EcgTap
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore.protocol.messages import Message, MessageKind
from quietbore_sim.scan import simulate_scan


def plain_ecg(rate, seconds=20, interval=0.85, flow=600, heights=None):
    """Microvolts and R peak times. `heights` scales whole beats, by their number."""
    rng = np.random.default_rng(1)
    times = np.arange(round(seconds * rate)) / rate
    beats = np.arange(0.4, seconds - 0.4, interval)
    beats += interval * rng.uniform(-0.04, 0.04, len(beats))
    waves = [(-0.15, 0.02, 90), (0, 0.01, 1000), (0.03, 0.01, -200), (0.21, 0.035, flow)]
    ecg = rng.normal(0, 5, len(times))
    for number, beat in enumerate(beats):
        for delay, width, height in waves:
            wave = height * np.exp(-0.5 * ((times - beat - delay) / width) ** 2)
            ecg += (heights or {}).get(number, 1) * wave
    return ecg, beats


@functools.cache
def simulated_ecg(rate, seconds=30, **subject):
    scan = simulate_scan(seconds=seconds, rate=rate, channels=2, runs=(), pulse=False, **subject)
    return scan.clean[:, -1], scan.beats


def ecg_block(ecg, flags=None):
    return Block(0, ecg[:, None], np.zeros(len(ecg), np.uint8) if flags is None else flags)


def beat_finder(rate):
    return EcgBeatDetector(Layout(rate, ("ECG",), eeg=(), ecg=0))


def detect(ecg, rate, flags=None):
    return beat_finder(rate).process(ecg_block(ecg, flags), final=True).events


def standing(events):
    """The BEAT events that were not withdrawn, in the order of the beats."""
    beats = {}
    for event in events:
        if event.kind is Kind.BEAT:
            assert event.index not in beats
            beats[event.index] = event
        else:
            del beats[event.index]
    return [beats[index] for index in sorted(beats)]


def beat_times(events, rate):
    return np.array([event.index for event in standing(events)]) / rate


def unmatched(times, others, tolerance=0.01):
    """Those of `times` that have none of `others` nearby."""
    return [time for time in times if not np.any(np.abs(others - time) <= tolerance)]


def ecg_messages(ecg, step, flags=None, first_index=0):
    """What the FPGA would send, as a list of encoded messages."""
    counts = np.rint(ecg / MICROVOLTS_PER_COUNT).astype(np.int64)
    fields = EcgTap(step).feed(counts, ecg_block(ecg, flags).flags)
    return [
        Message(MessageKind.ECG, first_index + index, value, detail).encode()
        for index, value, detail in zip(*(field.tolist() for field in fields), strict=True)
    ]
