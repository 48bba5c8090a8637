"""Cleaning one file, or a study."""
