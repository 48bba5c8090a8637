"""A simulated amplifier: a scan or a file, played over RDA or LSL. It needs no extra."""
