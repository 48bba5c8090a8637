"""Resampling, filters and models of the head."""
