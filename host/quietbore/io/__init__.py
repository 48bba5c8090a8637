"""Recordings and events on disk. `recording.Recording` reads; `cleaned` and `writers` write."""
