"""The search behind `solve` and the best-found f*. It is no QUBO: it anneals the constrained model itself."""
