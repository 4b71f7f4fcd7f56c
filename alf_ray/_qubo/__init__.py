"""The Hamiltonian of a problem: factored for the built-in annealer, expanded for other samplers."""
