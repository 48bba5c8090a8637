"""Figures from the ADS1299 datasheet (SBAS499). A tick is one period of the chip's clock."""

CLOCK_HZ = 2_048_000
MAX_SCLK_HZ = 20e6
SAMPLE_TICKS = (128, 256, 512)  # by the DR field, which is ADC_RATE

POWER_ON_TICKS = 2**18
# A reset counts only once VCAP1 is above 1.1 V (section 11.1), which the FPGA cannot see. The
# datasheet gives no time for that, so this is an allowance.
SUPPLY_TICKS = CLOCK_HZ
REFERENCE_TICKS = round(0.150 * CLOCK_HZ)
SELECT_HOLD_TICKS = 4  # from the last SCLK to CS high
DESELECT_TICKS = 2
FILTER_SAMPLES = 5  # START to the first DRDY is a little over four sample periods

# A chip sends a status word and then its channels. The next chip follows with no bit between.
CHANNELS = 8
WORD_BITS = 24
FRAME_BITS = (1 + CHANNELS) * WORD_BITS
STATUS_HEADER, HEADER_BITS = 0b1100, 4

START, RDATAC, SDATAC, RREG, WREG = 0x08, 0x10, 0x11, 0x20, 0x40
ID, CONFIG1, CONFIG3, MISC1 = 0x00, 0x01, 0x03, 0x15
EIGHT_CHANNEL_ID = 0x1E
# Bits that say nothing of the set-up: the revision in ID, and BIAS_STAT.
UNKNOWN_BITS = {ID: 0xE0, CONFIG3: 0x01}
