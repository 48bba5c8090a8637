"""Constants that the gateware and its bit-exact model must agree on."""

BASELINE_FRACTION = 16  # bits below one ADC count in the offset tracker
BASELINE_GEAR = 8  # after a start, its time constant doubles once this many have passed
TEMPLATE_FRACTION = 8  # bits below one ADC count in a template word
WEIGHT_BITS = 16
STEP_SPAN = 5  # samples within which a voltage step must happen
TRIGGER_SLACK = 2  # samples by which a trigger may miss the measured period

# The watchdog's bounds, as shifts of the artifact's steepest slope.
ALLOWANCE_SHIFT = 5  # right: harm that is forgiven on each sample
COASTING_SHIFT = 3  # right: harm that ends a volume with no trigger
TRIGGERED_SHIFT = 1  # left: harm that ends any other

# How the steadiness monitor learns what is usual. Each shift is to the right, and gives a share.
STEADY_AGE = 4  # volumes that it watches before it judges any
RISE_SHIFT = 3  # the most that a usual level rises in a volume
FALL_SHIFT = 4  # the most that it falls
DISTURBED_SHIFT = 0  # the excess over the usual misfit that holds the template
ROUGH_SHIFT = 1  # the excess over the usual slope that makes a volume rough
ALIKE_SHIFT = 2  # the most by which two rough volumes differ after a movement
HOLD_SHIFT = 2  # the length of a hold, from the baseline's time constant
LEVEL_BITS = 36  # a volume's total stops growing when it reaches the top bit

# The rack's 32 MB of SDRAM, in 32-bit words.
TEMPLATE_WORDS = 7 * 2**20
DELAY_WORDS = 2**20


def weight(count: int) -> int:
    """One over `count`, rounded to WEIGHT_BITS."""
    return ((1 << WEIGHT_BITS) + count // 2) // count
