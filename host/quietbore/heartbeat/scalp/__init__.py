"""Heartbeats from the pulse artifact, after Iannotti et al. (Brain Topography, online 2014)."""
