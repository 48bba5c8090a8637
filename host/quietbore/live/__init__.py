"""Recording from a rack: capture, files and cleaning, each at its own pace."""
