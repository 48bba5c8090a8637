"""The gradient canceller. `quietbore.stages.canceller` is its bit-exact model."""
