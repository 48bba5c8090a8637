"""Recording from a `Source`: reading, writing and cleaning, each at its own pace.

`recorder.Recorder` is the entry point.
"""
