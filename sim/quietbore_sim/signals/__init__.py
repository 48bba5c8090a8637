"""The parts of a simulated recording: the subject, the cap and the scanner."""
