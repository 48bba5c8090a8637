"""Pieces that many components use: streams, pipelines and fixed-point arithmetic."""
