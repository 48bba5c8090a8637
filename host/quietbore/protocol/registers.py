"""The register map. Times are in ADC samples and voltages in ADC counts."""

import enum
from typing import NamedTuple

from quietbore.protocol.frames import MAX_CHANNELS

MCU_BASE = 0x80  # from here up, the FPGA passes commands on to the microcontroller
MAX_AVERAGES = 256
MAX_DURATION = 2**20 - 1
MAX_BASELINE_SHIFT = 16
MAX_ECG_STEP = 255
STATUS_INTERVAL = 64  # samples between STATUS frames, which take the registers in turn

_WORD = 2**32 - 1
_MCU_WORD = 2**23 - 1


class Access(enum.Enum):
    FIXED = "read only"
    STATUS = "read only, also sent unasked"
    STOPPED = "write while stopped"
    RELEARN = "write at any time; drops the template"
    ANY = "write at any time"


class _Spec(NamedTuple):
    address: int
    access: Access
    meaning: str
    low: int = 0
    high: int = _WORD
    default: int = 0


FIXED, STATUS, STOPPED, RELEARN, ANY = Access


class Register(enum.Enum):
    """Every register, with its address, access, meaning, range and value after reset."""

    # What this rack is.
    CHANNEL_LIMIT = _Spec(0x00, FIXED, "channels that the gateware was built for")
    TEMPLATE_WORDS = _Spec(0x01, FIXED, "room for the template, in samples times channels")
    DELAY_WORDS = _Spec(0x02, FIXED, "room for a negative start offset, likewise")
    SAMPLE_RATE = _Spec(0x03, FIXED, "samples a second")
    RANGE_MICROVOLTS = _Spec(0x04, FIXED, "input voltage at full scale")
    INPUTS = _Spec(0x05, FIXED, "ADC channels that are connected")

    # Acquisition.
    RUN = _Spec(0x10, ANY, "1 starts at sample 0; 0 sends what is left and stops", high=1)
    CHANNELS = _Spec(0x11, STOPPED, "channels to acquire", 1, MAX_CHANNELS, 1)
    BASELINE_SHIFT = _Spec(
        0x12, STOPPED, "log2 of the offset tracker's time constant", 0, MAX_BASELINE_SHIFT, 12
    )
    ECG_CHANNEL = _Spec(0x13, STOPPED, "channel sent to the MCU", high=MAX_CHANNELS - 1)
    ECG_STEP = _Spec(0x14, STOPPED, "samples summed per ECG message", 1, MAX_ECG_STEP, 32)

    # The gradient canceller.
    RESTART = _Spec(0x20, RELEARN, "any write starts the average again", high=1)
    DURATION = _Spec(0x21, RELEARN, "length of a volume; 0 measures it", high=MAX_DURATION)
    SLICES = _Spec(0x22, RELEARN, "slices per volume", 1, 1023, 1)
    SLICE_MODE = _Spec(0x23, RELEARN, "1 averages slices, not volumes; needs DURATION", high=1)
    START_OFFSET = _Spec(
        0x24, RELEARN, "from a trigger to the start of its volume", -MAX_DURATION, MAX_DURATION
    )
    CONTINUOUS = _Spec(0x25, RELEARN, "1 ignores every trigger after the first", high=1)
    VOLTAGE_TRIGGER = _Spec(0x26, RELEARN, "1 triggers on a voltage step, not the line", high=1)
    TRIGGER_CHANNEL = _Spec(0x27, RELEARN, "channel watched for it", high=MAX_CHANNELS - 1)
    TRIGGER_THRESHOLD = _Spec(0x28, RELEARN, "step to exceed within 5 samples", high=2**24 - 1)
    REFRACTORY = _Spec(0x29, RELEARN, "least time between triggers", high=MAX_DURATION)
    AVERAGES = _Spec(0x2A, ANY, "sweeps in the average", 1, MAX_AVERAGES, 32)
    SKIP_0 = _Spec(0x30, ANY, "a bit for each of channels 0-31 to leave uncorrected")
    SKIP_1 = _Spec(0x31, ANY, "channels 32-63")
    SKIP_2 = _Spec(0x32, ANY, "channels 64-95")
    SKIP_3 = _Spec(0x33, ANY, "channels 96-127")
    SKIP_4 = _Spec(0x34, ANY, "channels 128-159")
    SKIP_5 = _Spec(0x35, ANY, "channels 160-191")
    SKIP_6 = _Spec(0x36, ANY, "channels 192-223")
    SKIP_7 = _Spec(0x37, ANY, "channels 224-255")

    # State of the FPGA.
    AVERAGE_COUNT = _Spec(0x60, STATUS, "sweeps in the template")
    PERIOD = _Spec(0x61, STATUS, "length of a volume as measured; 0 if unknown")
    DROPPED_FRAMES = _Spec(0x62, STATUS, "frames dropped because the host did not read")
    HOST_ERRORS = _Spec(0x63, STATUS, "damaged frames from the host")
    MCU_ERRORS = _Spec(0x64, STATUS, "damaged messages from the MCU")

    # The microcontroller.
    MCU_VERSION = _Spec(0x80, FIXED, "protocol version of the firmware", high=_MCU_WORD)
    MCU_SAMPLE_RATE = _Spec(0x81, ANY, "copy of SAMPLE_RATE", 100, 65535, 8000)
    MCU_ECG_STEP = _Spec(0x82, ANY, "copy of ECG_STEP", 1, MAX_ECG_STEP, 32)
    MCU_LINK_ERRORS = _Spec(0xC0, STATUS, "damaged messages from the FPGA", high=_MCU_WORD)

    def __init__(self, *spec: object) -> None:
        self.address, self.access, self.meaning, self.low, self.high, self.default = self._value_

    @property
    def writable(self) -> bool:
        return self.access not in (FIXED, STATUS)

    @property
    def on_mcu(self) -> bool:
        return self.address >= MCU_BASE

    def from_word(self, word: int) -> int:
        """The value that an unsigned 32-bit word stands for."""
        return word - 2**32 if self.low < 0 and word >= 2**31 else word


BY_ADDRESS = {register.address: register for register in Register}
SKIP = [Register[f"SKIP_{word}"] for word in range(MAX_CHANNELS // 32)]
FPGA_STATUS = [each for each in Register if each.access is STATUS and not each.on_mcu]


def ecg_step(rate: float) -> int:
    """The ECG_STEP that brings the ECG nearest to 250 Hz."""
    return min(max(round(rate / 250), 1), MAX_ECG_STEP)


def ecg_shift(step: int) -> int:
    """The right shift that fits a sum of `step` samples back into 24 bits."""
    return (step - 1).bit_length()
