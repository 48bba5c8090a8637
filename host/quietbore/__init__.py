"""Clean EEG from inside an MR scanner."""
