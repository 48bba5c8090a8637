"""Constants that the gateware and its bit-exact model must agree on."""

BASELINE_FRACTION = 16  # bits below one ADC count in the offset tracker
BASELINE_GEAR = 8  # after a start, its time constant doubles once this many have passed
TEMPLATE_FRACTION = 8  # bits below one ADC count in a template word
WEIGHT_BITS = 16
STEP_SPAN = 5  # samples within which a voltage step must happen
TRIGGER_SLACK = 2  # samples by which a trigger may miss the measured period

# The divergence detector's bounds, as shifts of the artifact's steepest slope. Tighter bounds
# drop the template sooner after a scan stops, and more often while it still fits.
ALLOWANCE_SHIFT = 5  # right: added error that is ignored on each sample
COASTING_SHIFT = 3  # right: added error that ends a volume with no trigger
TRIGGERED_SHIFT = 1  # left: added error that ends any other

# How the steadiness monitor tracks the usual levels. Each shift is to the right, and gives a share.
# Smaller excesses keep more movement out of the template, and make it slower to follow a change.
STEADY_AGE = 4  # volumes that it watches before it judges any
RISE_SHIFT = 3  # the most that a usual level rises in a volume
FALL_SHIFT = 4  # the most that it falls
DISTURBED_SHIFT = 0  # the excess over the usual residual that holds the template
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
