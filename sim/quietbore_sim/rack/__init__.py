"""The virtual rack: gateware and firmware, reached as a board would be."""
