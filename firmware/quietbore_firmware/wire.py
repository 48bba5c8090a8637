"""The firmware's share of `quietbore.protocol`, which MicroPython cannot import.

A test holds every value here to that package.
"""

VERSION = 1
BAUD = 1_000_000
SYNC = 0xB5
LENGTH = 11
INDEX_MASK = 0xFFFFFF
MAX_VALUE = 0x7FFFFF

# Message kinds.
ECG = 1
READ = 2
WRITE = 3
START = 4
ACK = 16
STATUS = 17
BEAT = 18
BEAT_WITHDRAWN = 19

# Results of a command.
OK = 0
UNKNOWN = 1
READ_ONLY = 2
OUT_OF_RANGE = 3

# Sample flags.
LEARNING = 2
CLIPPED = 4
STOPPED = 32
MISSING = 128

# Register addresses.
MCU_VERSION = 0x80
MCU_SAMPLE_RATE = 0x81
MCU_ECG_STEP = 0x82
MCU_LINK_ERRORS = 0xC0

# The registers that the host may write: lowest, highest and first value.
SETTINGS = {
    MCU_SAMPLE_RATE: (100, 65535, 8000),
    MCU_ECG_STEP: (1, 255, 32),
}
STATUS_REGISTERS = (MCU_LINK_ERRORS,)
