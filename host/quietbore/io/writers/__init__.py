"""Cleaned recordings in formats other than BrainVision, made from the samples streamed to disk."""
