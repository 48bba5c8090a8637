"""The values that set the front end's response. The circuit and the simulator both read them."""

PATIENT_RESISTOR_OHMS = 56e3  # two in each lead, so that one may fail
SERIES_OHMS = 2 * PATIENT_RESISTOR_OHMS  # from a lead's connector to the ADC's pin
FILTER_FARADS = 3.3e-9  # after each resistor
RF_FARADS = 22e-12  # after the first
ADC_INPUT_FARADS = 20e-12  # SBAS499C, section 7.5
ELECTRODE_OHMS = 10e3  # assumed: the skin, and the resistor in the cap
