"""Recordings on disk: read through MNE, written as BrainVision."""
