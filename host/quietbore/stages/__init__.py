"""Released names at their first address."""
