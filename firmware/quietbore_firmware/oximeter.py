"""The pulse oximeter, analog or serial: its values, stamped with the ADC sample index."""

from quietbore_firmware import nonin
from quietbore_firmware.ppg import PpgDetector
from quietbore_firmware.wire import INDEX_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from quietbore_firmware.hints import Receiver

PLETH, SPO2, PULSE_RATE = 21, 22, 23
NONE, ANALOG, NONIN_2, NONIN_7, NONIN_TEXT = range(5)
SILENT, GOOD, SENSOR_OFF, POOR = range(4)
NO_VALUE = -1
ANALOG_HERTZ = 100

_BYTES_A_SECOND = 960
_SILENT_TICKS = 3  # seconds: fewer reports a pulled cable sooner, and a late line falsely
_ONE_VOLT = 19859  # of a 16-bit reading against 3.3 V, and the analog output at 100%
_OUT_OF_TRACK = _ONE_VOLT * 11 // 10  # the oximeter then gives 1.27 V
_SPO2_READINGS = 32  # averaged for each value: more is steadier, and later


class Oximeter:
    """Sends PLETH, SPO2 and PULSE_RATE, with `state` as their detail, and PULSE_PEAK.

    `now` is always the ADC sample index at the moment of the call.
    """

    def __init__(self, kind: int, rate: int, send: "Receiver") -> None:
        self.state = SILENT
        self.errors = 0
        self._kind, self._rate, self._send = kind, rate, send
        hertz = ANALOG_HERTZ if kind == ANALOG else nonin.FRAMES_A_SECOND
        self._peaks = PpgDetector(rate, hertz, send)
        self._frames = nonin.FrameReader(kind == NONIN_7)
        self._lines = nonin.LineReader()
        self._quiet_ticks = 0
        self._frame_index = self._frame_fraction = 0
        self._in_step = False
        self._spo2_total = self._spo2_count = 0

    def feed_serial(self, buffer: bytearray, count: int, now: int) -> None:
        """Take the first `count` bytes of `buffer`, which have just been read."""
        if self._kind == NONIN_TEXT:
            for at in range(count):
                if self._lines.feed(buffer[at]):
                    self._take_line(now - self._duration(count - 1 - at, nonin.LINE_BYTES, 1))
            self.errors = self._lines.errors
        elif NONIN_2 <= self._kind <= NONIN_7:
            frames, size = self._frames, nonin.FRAME_BYTES
            for at in range(count):
                if frames.feed(buffer[at]):
                    since = self._duration(count - 1 - at, size, nonin.FRAMES_A_SECOND)
                    latest = now - since - size * self._rate // _BYTES_A_SECOND
                    self._take_frame(self._time_frame(latest, count == len(buffer)))
                elif frames.errors != self.errors:
                    self.errors, self._in_step = frames.errors, False

    def feed_analog(self, pleth: int, spo2: int, now: int) -> None:
        """Take a 16-bit reading of each pin, ANALOG_HERTZ times a second."""
        if self._kind != ANALOG:
            return
        if spo2 > _OUT_OF_TRACK:
            self._spo2_total = self._spo2_count = 0
            self._take_pleth(now, pleth, SENSOR_OFF)
            return
        self._take_pleth(now, pleth, GOOD if self.state == GOOD else POOR)
        self._spo2_total += spo2
        self._spo2_count += 1
        if self._spo2_count == _SPO2_READINGS:
            percent = (self._spo2_total // _SPO2_READINGS * 100 + _ONE_VOLT // 2) // _ONE_VOLT
            self._spo2_total = self._spo2_count = 0
            # With no finger in it, an oximeter may put out calibration steps that look real.
            pulse_rate = self._peaks.pulse_rate()
            believable = pulse_rate and 10 <= percent <= 102  # the output is good to 2%
            self.state = GOOD if believable else POOR
            self._send_numbers(now, min(percent, 100) if believable else NO_VALUE, pulse_rate)

    def tick(self, now: int) -> None:
        """Call once a second."""
        if self.state != SILENT:
            self._quiet_ticks += 1
            if self._quiet_ticks == _SILENT_TICKS:
                self.state = SILENT
                self._send_numbers(now, NO_VALUE, NO_VALUE)

    def _duration(self, count: int, size: int, hertz: int) -> int:
        """The fewest samples that `count` bytes take, at `size` bytes `hertz` times a second."""
        return count // size * self._rate // hertz + count % size * self._rate // _BYTES_A_SECOND

    def _time_frame(self, latest: int, more_waiting: bool) -> int:
        """A period after the last frame, on a clock that runs fast until `latest` stops it."""
        self._frame_fraction += self._rate + self._rate // 256
        period = self._frame_fraction // nonin.FRAMES_A_SECOND
        self._frame_fraction %= nonin.FRAMES_A_SECOND
        late = (latest - self._frame_index - period) & INDEX_MASK  # huge, if it is early
        if self._in_step and late <= (self._rate if more_waiting else self._rate // 25):
            latest -= late
        self._frame_index, self._in_step = latest & INDEX_MASK, True
        return self._frame_index

    def _take_frame(self, index: int) -> None:
        frames = self._frames
        state = POOR if frames.status & (nonin.OUT_OF_TRACK | nonin.ARTIFACT) else GOOD
        self._take_pleth(
            index, frames.pleth, SENSOR_OFF if frames.status & nonin.SENSOR_FAULT else state
        )
        if frames.ends_packet:
            if frames.status & (nonin.SENSOR_FAULT | nonin.OUT_OF_TRACK):
                self._send_numbers(index, NO_VALUE, NO_VALUE)
            else:
                self._send_numbers(index, frames.spo2, frames.pulse_rate)

    def _take_line(self, index: int) -> None:
        lines = self._lines
        self.state, self._quiet_ticks = GOOD if 0 < lines.spo2 <= 100 else SENSOR_OFF, 0
        pulse_rate = lines.pulse_rate if self.state == GOOD else NO_VALUE
        self._send_numbers(index & INDEX_MASK, lines.spo2, pulse_rate)

    def _take_pleth(self, index: int, pleth: int, state: int) -> None:
        before, self.state, self._quiet_ticks = self.state, state, 0
        self._send(PLETH, index, NO_VALUE if state == SENSOR_OFF else pleth, state)
        if state != SENSOR_OFF:
            self._peaks.feed(index, pleth)
        elif before != SENSOR_OFF:
            self._send_numbers(index, NO_VALUE, NO_VALUE)

    def _send_numbers(self, index: int, spo2: int, pulse_rate: int) -> None:
        """Nonin's codes for a missing value, 127 and 511, are outside these ranges."""
        self._send(SPO2, index, spo2 if 0 < spo2 <= 100 else NO_VALUE, self.state)
        self._send(
            PULSE_RATE, index, pulse_rate if 18 <= pulse_rate <= 321 else NO_VALUE, self.state
        )
