"""BIDS: finding a dataset's recordings, reading their sidecar files, and writing a derivative."""
