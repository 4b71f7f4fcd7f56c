"""Reductions of a model to binary variables, a quadratic objective and linear constraints."""
