"""Heartbeats from the pulse artifact itself, after Iannotti et al. (Brain Topography 2015)."""
