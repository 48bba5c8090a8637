"""Marking what must not be read as EEG, and measuring the result."""
