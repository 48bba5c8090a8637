"""What beats and noise have lately been like: Hamilton's threshold and R-R interval."""

from quietbore_firmware.rings import Ring

_MEDIAN_LENGTH = 8  # longer resists outliers, and follows a change later
# The threshold's place between noise peaks and beats: lower misses fewer, and adds false beats.
_THRESHOLD_SIXTEENTHS = 5


class Levels:
    """Medians of the last eight beat heights, noise heights and intervals."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._beats = Ring(_MEDIAN_LENGTH)
        self._noises = Ring(_MEDIAN_LENGTH)
        self._intervals = Ring(_MEDIAN_LENGTH)
        self.start(0, 0)

    def start(self, beat_height: int, noise_height: int) -> None:
        self._beats.fill(beat_height)
        self._noises.fill(noise_height)
        self._intervals.fill(self._rate)
        self.beat = beat_height  # 0 until a beat has been learned
        self.noise = noise_height
        self.interval = self._rate

    def threshold(self) -> int:
        return self.noise + ((self.beat - self.noise) * _THRESHOLD_SIXTEENTHS >> 4)

    def add_beat(self, height: int) -> None:
        self._beats.push(height)
        self.beat = self._beats.median()

    def add_noise(self, height: int) -> None:
        self._noises.push(height)
        self.noise = self._noises.median()

    def add_interval(self, interval: int) -> None:
        self._intervals.push(interval)
        self.interval = self._intervals.median()
