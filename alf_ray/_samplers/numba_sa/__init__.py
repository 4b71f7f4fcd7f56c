"""The built-in annealer: simulated annealing in a Numba kernel."""
