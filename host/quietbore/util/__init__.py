"""Errors, atomic writes, text and process tuning. It imports nothing else of ours."""
