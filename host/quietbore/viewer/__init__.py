"""The EEG page and its server, which the monitor and `quietbore view` share."""
