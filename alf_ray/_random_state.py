"""Keeps the caller's `random.seed` in force around libraries that draw from Python's global generator."""

import random
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def isolated_random_state() -> Iterator[None]:
    """Give the block fresh random numbers, and put the caller's state back afterwards.

    The numbers are fresh because Ray makes identifiers from them, which two drivers with one seed must not share.
    A user's own sampler or strategy must not run in the block: the caller's state would not advance with its draws.
    """
    state = random.getstate()
    random.seed()
    try:
        yield
    finally:
        random.setstate(state)
