"""Time on the microcontroller: the ADC's sample index, and how much of each second is work."""

from quietbore_firmware.wire import INDEX_MASK, MAX_VALUE

TICKS_MASK = 0x3FFFFFFF  # `time.ticks_us` wraps here
SECOND_US = 1_000_000
_STOPPED_US = SECOND_US // 2  # this much silence ends a run: shorter takes a stall for a stop


class SampleClock:
    """The index of the last ECG message, carried forward by the microseconds since."""

    def __init__(self, rate: int, step: int) -> None:
        self.rate, self.step = rate, step
        self.lost = 0  # ECG messages
        self._since_us = _STOPPED_US
        self._index = self._now = 0

    def running(self) -> bool:
        """Whether the rack acquires. The FPGA tells of a stop only by falling silent."""
        return self._since_us < _STOPPED_US

    def start(self) -> None:
        self._index = INDEX_MASK  # the one before sample 0
        self._since_us = self._now = self.lost = 0

    def advance(self, elapsed_us: int) -> None:
        self._since_us += min(elapsed_us, _STOPPED_US - self._since_us)

    def set(self, index: int) -> None:
        """An ECG message has come."""
        gap = (index - self._index) & INDEX_MASK
        if gap > INDEX_MASK // 2 or not self.running():
            self._now = index  # another run, whose start was missed
        elif gap > self.step:
            self.lose(gap // self.step - 1)
        self._index = index
        self._since_us = 0

    def lose(self, messages: int) -> None:
        self.lost = min(self.lost + messages, MAX_VALUE)

    def now(self) -> int:
        """After a late message this stands still for a moment, and does not go back."""
        estimate = self._index + self._since_us // 100 * self.rate // (SECOND_US // 100)
        if (estimate - self._now) & INDEX_MASK <= INDEX_MASK // 2:
            self._now = estimate & INDEX_MASK
        return self._now


class LoadMeter:
    def __init__(self) -> None:
        self.permille = 0
        self._working_us = self._total_us = 0

    def add(self, working_us: int, total_us: int) -> None:
        self._working_us += working_us
        self._total_us += total_us
        if self._total_us >= SECOND_US:
            self.permille = min(self._working_us // (self._total_us // 1000), 1000)
            self._working_us = self._total_us = 0
