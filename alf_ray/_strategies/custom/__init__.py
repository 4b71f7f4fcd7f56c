"""The strategy `custom`, which runs a generator that the user has written. Start at strategy.py."""
