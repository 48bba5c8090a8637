"""Heartbeat detection from the ECG, the finger pulse (PPG) and the scalp, and the choice of one."""
