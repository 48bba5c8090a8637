"""What a simulated amplifier plays, and when."""

from __future__ import annotations

import bisect
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from quietbore.core.events import Marker, typed
from quietbore.core.layout import Role
from quietbore.io.brainvision import MICROVOLTS
from quietbore.io.recording import Recording
from quietbore_sim.scan import VOLUME_MARKER, simulate_scan
from quietbore_sim.signals.waves import Floats

RATE, RESOLUTION = 5000.0, 0.5  # a BrainAmp MR's, in Hz and microvolts
BLOCK_SECONDS = 0.02
SYNC_SECONDS = 2.0  # between two reports that the clocks are locked
STIMULUS_SECONDS = (1.5, 3.5)  # between two stimuli, at least and at most
MAX_RESOLUTION = 10.0  # a file's coarser step is only the scale of its floats


@dataclass(frozen=True)
class Playback:
    """A signal and its markers, which are in order and count samples from its start.

    `read` gives a range of samples in `units`, of shape (time, channel). `resolutions` are the
    amplifier's steps, in those units. `notes` are for the operator.
    """

    rate: float
    length: int
    names: tuple[str, ...]
    roles: tuple[Role, ...]
    units: tuple[str, ...]
    resolutions: Floats
    markers: list[Marker]
    read: Callable[[int, int], Floats]
    notes: tuple[str, ...] = ()

    def blocks(
        self, speed: float, closing: threading.Event
    ) -> Iterator[tuple[int, Floats, list[Marker]]]:
        """Each block's start, samples and markers, once it is due at `speed` times real time."""
        size, began = max(round(BLOCK_SECONDS * self.rate), 1), time.monotonic()
        places = [marker.position for marker in self.markers]
        ahead = size * round(1 / BLOCK_SECONDS)  # MNE is slow to open a file
        for first in range(0, self.length, ahead):
            samples = self.read(first, min(first + ahead, self.length))
            for start in range(first, first + len(samples), size):
                stop = min(start + size, self.length)
                if closing.wait(began + stop / self.rate / speed - time.monotonic()):
                    return
                due = slice(bisect.bisect_left(places, start), bisect.bisect_left(places, stop))
                yield start, samples[start - first : stop - first], self.markers[due]


def scan_playback(seconds: float, channels: int) -> Playback:
    """A simulated scan, with an evoked response to each of its stimuli."""
    scan = simulate_scan(seconds=seconds, rate=RATE, channels=channels, realistic=True)
    rng, length = np.random.default_rng(0), len(scan.clean)
    onsets = np.cumsum(rng.uniform(*STIMULUS_SECONDS, round(seconds)))
    onsets = onsets[onsets < seconds - 1]
    if channels > 1:  # or there is only the ECG
        scan = scan.with_events({"": scan.repeats("evoked response", onsets.tolist())})
    samples = np.rint(scan.samples / RESOLUTION).astype(np.float32) * RESOLUTION
    markers = [Marker(*typed(VOLUME_MARKER), at) for at in scan.triggers.tolist()]
    markers += [Marker("Stimulus", f"S{rng.integers(1, 3):3}", round(t * RATE)) for t in onsets]
    syncs = range(0, length, round(SYNC_SECONDS * RATE))
    markers += [Marker("SyncStatus", "Sync On", at) for at in syncs]
    return Playback(
        RATE,
        length,
        tuple(scan.names),
        scan.layout.roles,
        (MICROVOLTS,) * channels,
        np.full(channels, RESOLUTION),
        sorted(markers, key=lambda marker: marker.position),
        lambda start, stop: samples[start:stop].astype(np.float64),
    )


def file_playback(path: Path, *, only_voltages: bool) -> Playback:
    """A recording. With `only_voltages`, the codes on its trigger lines become markers."""
    recording = Recording.open(path)
    rate, length, notes = recording.rate, recording.length, list(recording.warnings)
    columns, events = list(range(len(recording.names))), recording.annotations()
    if only_voltages:
        columns = recording.voltages
        events += recording.code_events()
        if others := ", ".join(recording.names[column] for column in recording.others):
            notes.append(f"RDA cannot give a channel's unit, so these are left out: {others}.")
    markers = [
        Marker(*typed(text), min(max(round(at * rate), 0), length - 1), max(round(span * rate), 1))
        for text, at, span in events
    ]
    steps = recording.scales * [each["cal"] * each["range"] for each in recording.raw.info["chs"]]
    reading = threading.Lock()  # each client has a thread

    def read(start: int, stop: int) -> Floats:
        with reading:
            return recording.read(start, stop)[:, columns]

    return Playback(
        rate,
        length,
        tuple(recording.names[column] for column in columns),
        tuple(recording.roles[column] for column in columns),
        tuple(recording.units[column] for column in columns),
        np.where((steps > 0) & (steps <= MAX_RESOLUTION), steps, 1.0)[columns],
        sorted(markers, key=lambda marker: marker.position),
        read,
        tuple(notes),
    )
