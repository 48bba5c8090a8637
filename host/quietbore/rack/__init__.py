"""A rack on a serial port."""
