"""What every other package shares: blocks, channel roles, flags, events and the stage contract."""
