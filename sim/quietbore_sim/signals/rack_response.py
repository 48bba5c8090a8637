"""What the rack's input filter and ADC do to a voltage in a lead."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from quietbore_boards.circuit import values
from quietbore_sim.signals.waves import Floats


def input_filter(hertz: Floats) -> NDArray[np.complex128]:
    """The gain from the skin to the ADC's pins: a ladder of two RC sections."""
    r1, r2 = values.ELECTRODE_OHMS + values.PATIENT_RESISTOR_OHMS, values.PATIENT_RESISTOR_OHMS
    c1, c2 = values.FILTER_FARADS + values.RF_FARADS, values.FILTER_FARADS + values.ADC_INPUT_FARADS
    ladder = [r1 * c1 * r2 * c2, r1 * c1 + r1 * c2 + r2 * c2, 1]
    return signal.freqs([1], ladder, 2 * np.pi * hertz)[1]


def sinc3(hertz: Floats, rate: float) -> NDArray[np.complex128]:
    """The ADS1299's decimation filter: three running means, each one sample long."""
    mean = np.sinc(hertz / rate) * np.exp(-1j * np.pi * hertz / rate)
    return np.asarray(mean**3, np.complex128)
