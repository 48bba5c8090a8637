"""Turning a MagLink batch file into a setup file."""
