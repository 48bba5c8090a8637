"""The ADC clock, and the two loops that lock it to the scanner."""
