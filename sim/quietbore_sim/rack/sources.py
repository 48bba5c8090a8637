"""Signals for the virtual rack's inputs."""

from pathlib import Path

import numpy as np

from quietbore.io.recording import Recording
from quietbore.offline.triggers import scanner_triggers
from quietbore.protocol.frames import INDEX_BITS, MAX_CHANNELS
from quietbore.protocol.registers import RATES, Register
from quietbore.protocol.synthetic import synthetic_scan
from quietbore.rack.model.stage import digitise
from quietbore.util.errors import QuietboreError
from quietbore_sim.rack.core import FpgaCore, Readings
from quietbore_sim.scan import Scan
from quietbore_sim.signals.waves import Floats


class ScanSource:
    """A simulated scan."""

    def __init__(self, scan: Scan) -> None:
        self.rate, self.names = scan.rate, tuple(scan.names)
        self.finger: Floats | None = scan.finger
        counts = digitise(scan.samples)
        self.length = len(counts)
        self.readings = Readings.of(counts, np.isin(np.arange(self.length), scan.triggers))

    def read(self, start: int, stop: int) -> Readings:
        return Readings(self.readings.counts[start:stop], self.readings.marks[start:stop])


class SyntheticSource:
    """The scan that the FPGA makes up."""

    finger: Floats | None = None
    length = 2**INDEX_BITS

    def __init__(self, core: FpgaCore) -> None:
        self.rate: float = RATES[core.setting(Register.ADC_RATE)]
        self.names = tuple(map(str, range(core.setting(Register.CHANNELS))))
        self._volume = core.setting(Register.SYNTHETIC_VOLUME)

    def read(self, start: int, stop: int) -> Readings:
        return Readings.of(*synthetic_scan(start, stop, len(self.names), self._volume))


class ReplaySource:
    """A recording's voltage channels, with its scanner marker on the trigger line."""

    finger: Floats | None = None

    def __init__(self, path: Path) -> None:
        self._recording = recording = Recording.open(path)
        self.rate, self.length = recording.rate, recording.length
        self.names = recording.layout.names
        if len(self.names) > MAX_CHANNELS:
            raise QuietboreError(
                f"{path} has {len(self.names)} channels; a rack has {MAX_CHANNELS}"
            )
        self._triggers = np.array(scanner_triggers(recording)[1], int)
        self._first, self._counts = 0, np.zeros((0, len(self.names)), np.int32)

    def read(self, start: int, stop: int) -> Readings:
        if not self._first <= start <= stop <= self._first + len(self._counts):
            # MNE is slow to open a file, so read a second ahead.
            ahead = self._recording.read(start, min(stop + round(self.rate), self.length))
            self._first, self._counts = start, digitise(ahead[:, self._recording.voltages])
        counts = self._counts[start - self._first : stop - self._first]
        return Readings.of(counts, np.isin(np.arange(start, stop), self._triggers))
