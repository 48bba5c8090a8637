"""Figures from the ADS1299 datasheet (SBAS499). A tick is one period of the chip's clock."""

CLOCK_HZ = 2_048_000
MAX_SCLK_HZ = 20e6
SAMPLE_TICKS = (128, 256, 512)  # by the DR field, which is ADC_RATE

POWER_ON_TICKS = 2**18
REFERENCE_TICKS = round(0.150 * CLOCK_HZ)
SELECT_HOLD_TICKS = 4  # from the last SCLK to CS high
DESELECT_TICKS = 2
FILTER_SAMPLES = 5  # START to the first DRDY is a little over four sample periods

# A chip sends a status word and then its channels. The next chip follows with no bit between.
CHANNELS = 8
WORD_BITS = 24
FRAME_BITS = (1 + CHANNELS) * WORD_BITS
STATUS_HEADER = 0b1100

START, RDATAC, SDATAC, WREG = 0x08, 0x10, 0x11, 0x40
CONFIG1, MISC1 = 0x01, 0x15
