"""Samplers: they turn a Hamiltonian and a seed into reads."""
