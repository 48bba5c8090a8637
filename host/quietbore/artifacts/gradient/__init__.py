"""Removal of the gradient artifact: two passes offline, and causally live."""
