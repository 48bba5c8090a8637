"""Signal stages. They know nothing of files, devices or the command line."""
