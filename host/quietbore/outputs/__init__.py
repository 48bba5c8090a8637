"""Where cleaned samples go, other than to files."""
