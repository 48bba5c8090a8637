"""A lab's own amplifier, over RDA or LSL."""
