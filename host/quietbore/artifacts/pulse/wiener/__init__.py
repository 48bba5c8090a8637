"""The spatial filter of the "auto" method."""
