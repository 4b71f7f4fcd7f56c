"""The arguments of the kernel. They are named tuples of arrays, which Numba can take. `kernel.py` defines the terms.

A comment such as [variable, lane] gives an array's axes. A sparse matrix is three arrays, as in SciPy's CSR format: the
entries of variable i are those from `start[i]` up to `start[i + 1]`. Indices are unsigned, which spares Numba its test
for a negative one.
"""

from typing import NamedTuple

import numpy as np


class Objective(NamedTuple):
    """The objective f, in minimisation form."""

    linear: np.ndarray  # [variable]
    block_couplings: np.ndarray  # [variable, place in its block]: its coupling to the variable at that place
    # [block and pattern of steps, variable]: what those steps add to the variable's field. It has no rows if f is
    # sparse. The blocks then have one variable each, and the sparse couplings below serve instead.
    block_sums: np.ndarray
    start: np.ndarray
    neighbour: np.ndarray  # [entry]
    coupling: np.ndarray  # [entry]


class Factored(NamedTuple):
    """The factored constraints, as a sparse matrix that lists those of each variable and each slack bit."""

    start: np.ndarray
    constraint: np.ndarray  # [entry]
    coefficient: np.ndarray  # [entry]
    min_slack: np.ndarray  # [constraint]: the least slack at which it is met
    max_slack: np.ndarray  # [constraint]: the most, which is infinite for an inequality


class Weights(NamedTuple):
    """The weights of the factored constraints. Each adds half_mu·r² − lam·r to H, where r = min(residual, cap)."""

    half_mu: np.ndarray  # [constraint]
    lam: np.ndarray  # [constraint]
    cap: np.ndarray  # [constraint]


class Folded(NamedTuple):
    """The folded constraints, which add quantum·P(x) + bias·x to H.

    Their penalty P is a quadratic with integer values, and is 0 just where all of them are met.
    """

    quantum: float
    bias: np.ndarray  # [variable], or empty if no constraint is folded
    start: np.ndarray  # P's couplings, as a sparse matrix
    neighbour: np.ndarray  # [entry]
    coupling: np.ndarray  # [entry]


class Stretch(NamedTuple):
    """Consecutive sweeps of a geometric schedule. Sweeps are counted from 1."""

    first_sweep: int
    last_sweep: int
    temperature: float  # of the first sweep
    cooling: float  # the factor on the temperature from one sweep to the next
    checkpoints: np.ndarray  # the sweeps of the whole schedule after which the incumbents are recorded
    next_checkpoint: int  # an index into `checkpoints`


class Walkers(NamedTuple):
    """The current state of every lane, which the kernel changes in place."""

    lane_type: tuple  # tells the compiler the number of lanes and their number type: see `lanes.ones`
    active: int  # a mask of the lanes that are reads. The others only fill the last group
    generators: np.ndarray  # [word, lane]: the states of the random number generators
    thresholds: np.ndarray  # [attempt, lane]: draws of T·Exp(1) for the next attempts
    state: np.ndarray  # [variable, then slack bit]: a mask of the lanes in which it is 1

    # The objective
    objective: np.ndarray  # [1, lane]: f
    fields: np.ndarray  # [lane, variable]: f's fields, as they were when the current block began
    current_field: np.ndarray  # [1, lane]: f's up-to-date field of the variable that is being attempted
    steps: np.ndarray  # [place in the current block, lane]: the steps that were accepted

    # The factored constraints
    residual: np.ndarray  # [constraint, lane]
    slack: np.ndarray  # [constraint, lane]
    violated: np.ndarray  # [constraint]: a mask of the lanes that violate it
    violated_count: np.ndarray  # [binary digit]: masks that spell each lane's number of violated constraints

    # The folded constraints
    penalty: np.ndarray  # [1, lane]: P, in float64
    penalty_fields: np.ndarray  # [variable, lane]: P's fields


class Incumbents(NamedTuple):
    """The best feasible states that the lanes have passed through, which the kernel updates in place."""

    objective: np.ndarray  # [1, lane]: the least feasible f so far, or infinity
    trace: np.ndarray  # [checkpoint, lane]: what that was at each checkpoint
    best_state: np.ndarray  # [variable]: the x of the best incumbent of all lanes
