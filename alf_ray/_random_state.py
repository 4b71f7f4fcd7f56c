"""Keeping the caller's `random.seed` in force around libraries that draw from Python's global generator."""

import random
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def own_random_state() -> Iterator[None]:
    """Give the block fresh random numbers, and put the caller's state back afterwards.

    They are fresh because Ray makes identifiers of them, which two drivers with one seed must not share. A user's own
    sampler or strategy must not run in the block: the state would no longer advance with what it draws.
    """
    state = random.getstate()
    random.seed()
    try:
        yield
    finally:
        random.setstate(state)
