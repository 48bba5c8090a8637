"""The method of Allen et al., NeuroImage 8:229 (1998)."""
