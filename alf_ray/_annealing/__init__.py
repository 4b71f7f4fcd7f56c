"""Samplers: they turn a Hamiltonian and a seed into reads."""

from alf_ray._annealing.dimod_sampler import Dimod
from alf_ray._annealing.sampler import Builtin, Sampler

SAMPLERS: dict[str, type[Sampler]] = {"builtin": Builtin, "dimod": Dimod}
