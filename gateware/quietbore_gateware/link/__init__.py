"""Frames to and from the host, and messages to and from the microcontroller."""
