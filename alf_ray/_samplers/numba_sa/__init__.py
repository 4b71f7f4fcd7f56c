"""The built-in annealer: simulated annealing in a Numba kernel.

Start at `annealer.py`, which runs the reads of a point, and then read `kernel.py`, which has the inner loops.
"""
