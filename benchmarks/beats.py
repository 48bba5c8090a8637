"""Print the tables in validation.md: the heartbeat detectors beside sleepecg, on public data."""

import argparse
import os
from pathlib import Path

import mne
import numpy as np
import sleepecg
import wfdb
from wfdb.processing import compare_annotations

from quietbore.core.block import Block
from quietbore.core.events import standing_beats
from quietbore.core.layout import Layout
from quietbore.heartbeat.ecg import EcgBeatDetector, EcgTap
from quietbore.heartbeat.ppg import PpgPeakDetector
from quietbore.protocol import Register
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore.protocol.messages import Message, MessageDecoder, MessageKind
from quietbore.protocol.registers import ecg_step
from quietbore_firmware.qrs import QrsDetector
from quietbore_sim.rack.mcu import start_mcu

DATA = Path(os.environ.get("QUIETBORE_DATA", Path(__file__).parents[2] / "shared" / "data"))
TOLERANCE_SECONDS = 0.15
BEAT_LABELS = list("NLRBAaJSVrFejnE/fQ?")
MITDB_RATE = 360


def beats_from(stage, wave):
    return standing_beats(stage.process(Block.of(0, wave[:, None]), final=True).events)


def ecg_beats(ecg, rate):
    return beats_from(EcgBeatDetector(Layout(rate, ("ECG",), eeg=(), ecg=0)), ecg)


def indices(beats):
    return np.array([round(beat.index) for beat in beats], int)


def count(reference, found, rate):
    """True, missed and false beats, matched one to one."""
    true = 0
    if len(reference) and len(found):
        true = compare_annotations(reference, found, round(TOLERANCE_SECONDS * rate)).tp
    return np.array([true, len(reference) - true, len(found) - true])


def count_after_offset(reference, found, rate):
    if len(found):
        nearest = np.abs(found[:, None] - reference).argmin(axis=1)
        found = found - round(np.median(found - reference[nearest]))
    return count(reference, found, rate)


def print_row(name, counts):
    """`counts` is a list with, for each record, our counts and sleepecg's."""
    totals = np.sum(counts, axis=0)
    cells = [f"{t / (t + missed):.2%} | {t / max(t + false, 1):.2%}" for t, missed, false in totals]
    print(f"| {name} | {totals[0, :2].sum()} | {' | '.join(cells)} |", flush=True)


def read_mitdb(header, seconds):
    """The first lead in microvolts, its beats, and which samples are ventricular flutter."""
    name = str(header.with_suffix(""))
    ecg = 1000 * wfdb.rdrecord(name, channels=[0]).p_signal[:, 0]
    ecg = ecg[: seconds and seconds * MITDB_RATE]
    labels = wfdb.rdann(name, "atr")
    flutter = np.zeros(len(ecg), bool)
    for sample, symbol in zip(labels.sample, labels.symbol, strict=True):
        if symbol in ("[", "]"):
            flutter[sample:] = symbol == "["
    beats = labels.sample[np.isin(labels.symbol, BEAT_LABELS)]
    return ecg, beats[beats < len(ecg)], flutter


def mitdb(seconds):
    """Print its rows, and return the seconds by which each upright beat was late."""
    rows, delays = {}, []
    for header in sorted((DATA / "mitdb").glob("*.hea")):
        ecg, reference, flutter = read_mitdb(header, seconds)
        for name, sign in ("MIT-BIH", 1), ("MIT-BIH inverted", -1):
            ours = ecg_beats(sign * ecg, MITDB_RATE)
            both = indices(ours), sleepecg.detect_heartbeats(sign * ecg, MITDB_RATE)
            rows.setdefault(name, []).append([count(reference, b, MITDB_RATE) for b in both])
            if sign > 0:
                delays += [(beat.known - beat.index) / MITDB_RATE for beat in ours]
                kept, *both = (beats[~flutter[beats]] for beats in (reference, *both))
                counts = [count(kept, beats, MITDB_RATE) for beats in both]
                rows.setdefault("MIT-BIH without flutter", []).append(counts)
    for name, counts in rows.items():
        print_row(name, counts)
    return delays


def seven_tesla(ecg, rate):
    reference = np.rint(np.loadtxt(DATA / "scanner" / "ecg-7t.beats.txt") * rate).astype(int)
    ours = ecg_beats(ecg, rate)
    both = indices(ours), sleepecg.detect_heartbeats(ecg, rate)
    for name, counter in ("7 T, median offset", count_after_offset), ("7 T, no offset", count):
        print_row(name, [[counter(reference, found, rate) for found in both]])
    return [(beat.known - beat.index) / rate for beat in ours]


def capnobase():
    counts = []
    for path in sorted((DATA / "ppg").glob("capnobase_*.csv")):
        lines = path.read_text().splitlines()
        (rate,), peaks, wave = (
            np.array(lines[lines.index(title) + 1].split(","), float)
            for title in ("PPG_fs", "PPG Peaks", "PPG Signal")
        )
        ours = indices(beats_from(PpgPeakDetector(rate, 0), wave))
        both = ours, sleepecg.detect_heartbeats(wave, rate)
        counts.append([count_after_offset(peaks.astype(int) - 1, found, rate) for found in both])
    print_row("CapnoBase finger pulse", counts)


def compare_interpreters(name, ecg, rate):
    """The detector under CPython, against main.py under MicroPython behind its UART."""
    step = ecg_step(rate)
    counts = np.rint(ecg / MICROVOLTS_PER_COUNT).astype(np.int64)
    tapped = EcgTap(step).feed(counts, np.zeros(len(counts), np.uint8))
    expected = []
    detector = QrsDetector(rate, step, lambda *fields: expected.append(Message(*fields)))
    messages = [
        Message(MessageKind.WRITE, Register.MCU_SAMPLE_RATE.address, rate),
        Message(MessageKind.WRITE, Register.MCU_ECG_STEP.address, step),
    ]
    for fields in np.column_stack(tapped).tolist():
        detector.feed(*fields)
        messages.append(Message(MessageKind.ECG, *fields))
    with start_mcu() as mcu:
        sent = mcu.exchange(b"".join(message.encode() for message in messages))
    kinds = MessageKind.BEAT, MessageKind.BEAT_WITHDRAWN
    replies = MessageDecoder().feed(sent)
    verdict = "identical" if [m for m in replies if m.kind in kinds] == expected else "DIFFERENT"
    print(f"{name}, CPython and {mcu.description}: {len(expected)} messages, {verdict}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, help="use only the start of each MIT-BIH record")
    seconds = parser.parse_args().seconds
    if not DATA.is_dir():
        parser.error(f"no public recordings in {DATA}; set QUIETBORE_DATA")
    raw = mne.io.read_raw(DATA / "scanner" / "ecg-7t.vhdr", verbose="error")
    ecg_7t, rate_7t = 1e6 * raw.get_data()[0], round(raw.info["sfreq"])

    print("| data | beats | sensitivity | precision | sleepecg sensitivity | sleepecg precision |")
    print("| --- " * 6 + "|")
    delays = {"MIT-BIH": mitdb(seconds), "7 T": seven_tesla(ecg_7t, rate_7t)}
    capnobase()
    print()
    for name, late in delays.items():
        print(f"{name}, median delay from a beat's mark to its report: {np.median(late):.3f} s")
    compare_interpreters("7 T", ecg_7t, rate_7t)
    for header in (DATA / "mitdb").glob("207.hea"):  # its flutter works every rule
        compare_interpreters("MIT-BIH 207", read_mitdb(header, 300)[0], MITDB_RATE)


if __name__ == "__main__":
    main()
