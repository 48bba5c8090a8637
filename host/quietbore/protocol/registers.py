"""The register map. Times are in ADC samples and voltages in ADC counts."""

import enum
from typing import NamedTuple

from quietbore.protocol.frames import MAX_CHANNELS

MCU_BASE = 0x80  # from here up, the FPGA passes commands on to the microcontroller
MAX_AVERAGES = 256
MAX_DURATION = 2**20 - 1
MAX_BASELINE_SHIFT = 16
MAX_ECG_STEP = 255
MAX_SAMPLE_POINT = 15  # cycles of the FPGA's 60 MHz, from SCLK's rise to the taking of DOUT
SWEEP_BLOCKS = 32  # MEMORY_SWEEP is 4 * block + 2 * inverse + check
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

RATES = (16000, 8000, 4000)  # by ADC_RATE
GAINS = (1, 2, 4, 6, 8, 12, 24)  # by ADC_GAIN
ADC_REFERENCE_MICROVOLTS = 4_500_000
TEST_SIGNAL_MICROVOLTS = ADC_REFERENCE_MICROVOLTS // 2400  # a square wave, this far either way
IMPEDANCE_NANOAMPS, IMPEDANCE_HZ = 24, 31.25  # likewise


class AdcInput(enum.IntEnum):
    ELECTRODES = 0
    TEST_SIGNAL = 1
    SHORTED = 2


class LeadOff(enum.IntEnum):
    NONE = 0
    DETECT = 1
    IMPEDANCE = 2  # only on a rack that has ADC_WINDOW


class Edge(enum.IntEnum):
    RISING = 0
    FALLING = 1
    BOTH = 2


class ClockSource(enum.IntEnum):
    FREE = 0
    REFERENCE = 1
    TRIGGERS = 2
    AUTO = 3  # as a setting: the reference if there is one, and else the triggers


class Oximeter(enum.IntEnum):
    NONE = 0
    ANALOG = 1
    NONIN_2 = 2
    NONIN_7 = 3
    NONIN_TEXT = 4


class OximeterState(enum.IntEnum):
    SILENT = 0
    GOOD = 1
    SENSOR_OFF = 2
    POOR = 3


class LockState(enum.IntEnum):
    FREE = 0
    ACQUIRING = 1
    LOCKED = 2
    HOLDING = 3  # the source has gone, and its last frequency is kept


class Register(enum.Enum):
    """Every register, with its address, access, meaning, range and value after reset."""

    # What this rack is.
    CHANNEL_LIMIT = _Spec(0x00, FIXED, "channels that the gateware was built for")
    TEMPLATE_WORDS = _Spec(0x01, FIXED, "room for the template, in samples times channels")
    DELAY_WORDS = _Spec(0x02, FIXED, "room for a negative start offset, likewise")
    SAMPLE_RATE = _Spec(0x03, FIXED, "samples a second")
    RANGE_MICROVOLTS = _Spec(0x04, FIXED, "input voltage at full scale")
    INPUTS = _Spec(0x05, FIXED, "ADC channels that are connected")
    LINK_RATE = _Spec(0x06, FIXED, "bytes a second that the link can carry; 0 if any")
    ADC_READY = _Spec(0x07, FIXED, "1 once the ADCs have started with these settings", high=1)
    ADC_POINT_IN_USE = _Spec(
        0x08, FIXED, "the sample point, found or forced", high=MAX_SAMPLE_POINT
    )
    ADC_WINDOW = _Spec(
        0x09,
        FIXED,
        "a bit for each sample point that suits every lane",
        high=2 ** (MAX_SAMPLE_POINT + 1) - 1,
    )
    ADC_MISREAD = _Spec(0x0A, FIXED, "a bit for each lane's first chip if it read back wrong")

    # Acquisition.
    RUN = _Spec(0x10, ANY, "1 starts at sample 0; 0 sends what is left and stops", high=1)
    CHANNELS = _Spec(0x11, STOPPED, "channels to acquire", 1, MAX_CHANNELS, 1)
    BASELINE_SHIFT = _Spec(
        0x12, STOPPED, "log2 of the offset tracker's time constant", 0, MAX_BASELINE_SHIFT, 12
    )
    ECG_CHANNEL = _Spec(0x13, STOPPED, "channel sent to the MCU", high=MAX_CHANNELS - 1)
    ECG_STEP = _Spec(0x14, STOPPED, "samples summed per ECG message", 1, MAX_ECG_STEP, 32)
    MEMORY_TEST = _Spec(0x15, STOPPED, "any write tests the memory before its ACK", high=1)
    MEMORY_SWEEP = _Spec(
        0x16, STOPPED, "fills or checks a block before its ACK", high=4 * SWEEP_BLOCKS - 1
    )
    SYNTHETIC_VOLUME = _Spec(
        0x17, STOPPED, "length of the synthetic scan's volumes; 0 takes the ADCs", high=2**16 - 1
    )

    # The front end.
    ADC_RATE = _Spec(0x18, STOPPED, "16, 8 or 4 kHz", high=2, default=1)
    ADC_GAIN = _Spec(0x19, STOPPED, "1, 2, 4, 6, 8, 12 or 24", high=6, default=5)
    ADC_INPUT = _Spec(0x1A, STOPPED, "electrodes, test signal or shorted", high=2)
    LEAD_OFF = _Spec(0x1B, STOPPED, "no current, lead-off detection or impedance", high=2)
    TRIGGER_EDGE = _Spec(0x1C, ANY, "rising, falling or both", high=2)
    TRIGGER_FILTER = _Spec(0x1D, ANY, "shortest pulse that counts, in ns", 0, 50_000, 500)
    CLOCK_SOURCE = _Spec(0x1E, ANY, "free, reference, triggers or auto", high=3, default=3)
    ADC_SAMPLE_POINT = _Spec(
        0x1F, STOPPED, "FPGA cycles from SCLK to taking DOUT; 0 finds it", high=MAX_SAMPLE_POINT
    )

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
    MEMORY_FAULTS = _Spec(0x65, STATUS, "data bits that read wrong in the last memory test")

    # State of the front end.
    LOCK_STATE = _Spec(0x68, STATUS, "free, acquiring, locked or holding", high=3)
    LOCK_SOURCE = _Spec(0x69, STATUS, "free, reference or triggers", high=3)
    CLOCK_OFFSET = _Spec(
        0x6A, STATUS, "of the ADC clock from the crystal, in ppb", -(2**23), 2**23 - 1
    )
    REFERENCE_PRESENT = _Spec(0x6B, STATUS, "1 while 10 MHz arrives", high=1)
    TRIGGER_COUNT = _Spec(0x6C, STATUS, "triggers since power-on, running or not")
    ADC_MISSING = _Spec(0x6D, STATUS, "a bit for each chip in use that has fallen silent")
    ADC_SLIPPED = _Spec(0x6E, STATUS, "a bit for each chip in use whose status word was wrong")
    ADC_OVERRUNS = _Spec(0x6F, STATUS, "samples that the core was too slow to take")
    LEADS_OFF_0 = _Spec(0x70, STATUS, "a bit for each of channels 0-31 whose lead is off")
    LEADS_OFF_1 = _Spec(0x71, STATUS, "channels 32-63")
    LEADS_OFF_2 = _Spec(0x72, STATUS, "channels 64-95")
    LEADS_OFF_3 = _Spec(0x73, STATUS, "channels 96-127")
    LEADS_OFF_4 = _Spec(0x74, STATUS, "channels 128-159")
    LEADS_OFF_5 = _Spec(0x75, STATUS, "channels 160-191")
    LEADS_OFF_6 = _Spec(0x76, STATUS, "channels 192-223")
    LEADS_OFF_7 = _Spec(0x77, STATUS, "channels 224-255")

    # The microcontroller.
    MCU_VERSION = _Spec(0x80, FIXED, "protocol version of the firmware", high=_MCU_WORD)
    MCU_SAMPLE_RATE = _Spec(0x81, ANY, "copy of SAMPLE_RATE", 100, 65535, 8000)
    MCU_ECG_STEP = _Spec(0x82, ANY, "copy of ECG_STEP", 1, MAX_ECG_STEP, 32)
    MCU_OPTICAL = _Spec(0x90, ANY, "1 takes the trigger from the optical input, 0 from TTL", high=1)
    MCU_INVERT = _Spec(0x91, ANY, "1 if the trigger is active low", high=1)
    MCU_TOGGLE = _Spec(0x92, ANY, "1 if both of its edges count", high=1)
    MCU_STRETCH = _Spec(0x93, ANY, "width of the stretched trigger, in us", 10, 100_000, 1000)
    MCU_OXIMETER = _Spec(0x98, ANY, "none, analog, Nonin 2, Nonin 7 or Nonin text", high=4)
    MCU_BEAT_METHOD = _Spec(0xA0, ANY, "QRS detection, or a voltage threshold", high=1)
    MCU_BEAT_THRESHOLD = _Spec(0xA1, ANY, "that threshold, in counts", -_MCU_WORD, _MCU_WORD)
    MCU_BEAT_NEGATIVE = _Spec(0xA2, ANY, "1 takes the least point between crossings", high=1)
    MCU_BEAT_REFRACTORY = _Spec(0xA3, ANY, "least time between such beats, in ms", 0, 5000, 300)
    MCU_LINK_ERRORS = _Spec(0xC0, STATUS, "damaged messages from the FPGA", high=_MCU_WORD)
    MCU_OVERRUNS = _Spec(0xC1, STATUS, "ECG messages that were lost", high=_MCU_WORD)
    MCU_LOAD = _Spec(0xC2, STATUS, "share of the last second spent working, in 0.1%", high=1000)
    MCU_WATCHDOG_RESET = _Spec(0xC3, STATUS, "1 if the watchdog caused the last start", high=1)
    MCU_LEAD_OFF = _Spec(0xC4, STATUS, "1 while the ECG shows no heartbeat", high=1)
    MCU_OXIMETER_STATE = _Spec(0xC5, STATUS, "silent, good, sensor off or poor signal", high=3)
    MCU_OXIMETER_ERRORS = _Spec(0xC6, STATUS, "damaged frames from the oximeter", high=_MCU_WORD)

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
LEADS_OFF = [Register[f"LEADS_OFF_{word}"] for word in range(MAX_CHANNELS // 32)]
FPGA_STATUS = [each for each in Register if each.access is STATUS and not each.on_mcu]


def ecg_step(rate: float) -> int:
    """The ECG_STEP that brings the ECG nearest to 250 Hz."""
    return min(max(round(rate / 250), 1), MAX_ECG_STEP)


def ecg_shift(step: int) -> int:
    """The right shift that fits a sum of `step` samples back into 24 bits."""
    return (step - 1).bit_length()
