"""The gradient canceller. `quietbore.rack.model` is its bit-exact model."""
