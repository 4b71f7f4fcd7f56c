"""The Hamiltonian of a problem: factored for the built-in annealer, and expanded into a QUBO for other samplers.

Start with encoding.py, which states the Hamiltonian and sets it beside the paper's.
"""
