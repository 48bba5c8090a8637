"""The Quietbore rack as a source."""
