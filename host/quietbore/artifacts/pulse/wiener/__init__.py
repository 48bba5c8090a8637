"""The filter of the "auto" method: a multichannel Wiener filter with a head model as its prior.

`spectra` measures the heart cycles, `model` splits that into artifact and brain, and `design`
makes the filter, which acts on the outputs of `laguerre`. `dipole_scan` exempts brain events.
"""
