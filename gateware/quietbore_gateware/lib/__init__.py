"""General pieces that know nothing of EEG: streams, pipelines and fixed-point arithmetic."""
