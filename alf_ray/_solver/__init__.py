"""The search behind `solve`, and the optimum f* that reads are scored against.

The search makes no QUBO: it anneals the constrained model itself. `search.py` plans one anneal after another,
`anneal.py` runs each, and `kernel.py` has the inner loops. `tuning.py` has all their constants.
"""
