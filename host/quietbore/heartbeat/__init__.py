"""Heartbeat detection from the ECG, the PPG (finger sensor) and the scalp, and source selection."""
