"""The parts of a simulated recording: brain, heart, pulse artifact and scanner."""
