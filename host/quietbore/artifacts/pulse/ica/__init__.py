"""The ICA spatial filter."""
