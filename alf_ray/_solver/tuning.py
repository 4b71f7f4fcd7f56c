"""Every tuning constant of `solve` and of the best-found optimum.

*Work* is the search's own measure of time. The kernel counts it as it goes, in units of a nanosecond or two, so that a
search can be bounded without a clock and give the same result on every machine. `kernel.py` and `walker.py` define the
other terms.

The search was developed on the models of docs/solve.md, whose last table shows what each part of the method is worth.
"Chosen by trial" means that a value worked there, and has no derivation. A change to almost any value changes the
best-found optima.
"""

from collections import namedtuple
from dataclasses import asdict, dataclass
from typing import cast

LogUniform = tuple[float, float]  # the ends of a range from which a number is drawn, evenly on a logarithmic scale


@dataclass(frozen=True)
class Tuning:
    """The constants of the search, from its outermost loop to its innermost. Each has its reason above it."""

    # --- The clock of `solve`. All were chosen by trial.

    # The search gets this long, or half the limit if that is less, however long the model took to read.
    least_search_seconds: float = 1.0
    # After the limit, the last anneals have this long to come back.
    grace_seconds: float = 0.5
    # HiGHS gets this share of the time if the model has products, where a proof is rare. A linear model gets it all.
    proof_share: float = 0.15
    # The work of the first anneals on a cluster: a tenth of a second or two, so that a task is worth sending.
    first_cluster_work: int = 100_000_000
    # The first anneal gets this long even if the time is up, so that there is an answer.
    least_first_anneal_seconds: float = 0.01
    # The longest wait for an anneal before the clock, the proof and the progress line are looked at again.
    poll_seconds: float = 0.02

    # --- The budget of the best-found optimum

    # The number of independent searches. It is fixed, so that the result does not depend on the number of cores.
    best_found_searches: int = 2
    # A search's work is this factor times the square of the number of variables. Chosen by trial.
    budget_per_squared_variable: float = 1e4
    # But it is at least this much, which is a moment.
    least_budget: float = 1e7
    # And it is at most this much for each variable and each term of a constraint. Chosen by trial.
    budget_cap_per_term: float = 5e4
    # That cap is itself kept between about 3 s and about 15 s, which is as long as a user should wait for f*.
    least_budget_cap: float = 2e9
    largest_budget_cap: float = 1e10
    # The factor on the budget while nothing is feasible, since an experiment cannot run without f*. Chosen by trial.
    infeasible_budget_factor: int = 5

    # --- The plan of an anneal. All were chosen by trial.

    # The first anneal is short, so that there is an answer at once. Its work is the larger of a fixed amount, and an
    # amount for each variable and each term of a constraint.
    least_first_work: int = 500_000
    first_work_per_term: int = 20
    # The factor on the work from one anneal on a core to the next. With it, the search need not know when it will end.
    work_growth: float = 1.25
    # The share of anneals that are *wide*: they cool through every scale of f, in case the learnt range is wrong.
    wide_share: float = 0.15
    # A wide anneal starts at a typical flip's change of f. It ends at that divided by the first number, or at a typical
    # term of f divided by the second, whichever is colder.
    wide_cold_flip_divisor: float = 1000
    wide_cold_term_divisor: float = 10
    # Any other anneal cools around the temperature at which one of so many recent anneals did best.
    recent_anneals: int = 10
    # It takes the second best of those in this share of cases, so that one lucky anneal does not decide, else the best.
    second_best_share: float = 0.3
    # It starts hotter than that temperature by the first factor, and ends colder by the second.
    hot_factor: LogUniform = (1.5, 12)
    cold_divisor: LogUniform = (1.5, 6)
    # This share of them starts from the best solution, and less hot, so that some of that solution survives.
    restart_share: float = 0.3
    restart_hot_factor: LogUniform = (1, 4)
    # The share by which a violated constraint's weight rises in a round, and the ratio to that of the share by which
    # all weights fall. Models differ in what suits them, so each anneal draws its own.
    weight_rise: LogUniform = (0.003, 0.06)
    fall_per_rise: LogUniform = (0.01, 1)

    # --- The stages of an anneal

    # An anneal has at least so many temperatures. Chosen by trial.
    least_stages: int = 30
    # A stage has at most this much work, so that the clock and Ctrl-C are looked at every 10 ms or so.
    most_stage_work: int = 5_000_000
    # The share of each kind of move's record that is kept from one stage to the next. Chosen by trial.
    move_memory: float = 0.7
    # After each stage, a weight is raised to at least this many temperatures. One that had fallen further would take
    # long to matter again. Chosen by trial.
    least_weight_in_temperatures: float = 0.5

    # --- The rounds of a stage. All were chosen by trial.

    # A round's moves take a fixed amount of work, and more for each movable variable and each violated constraint. So
    # the weights change about as often per variable in any model, and changing them takes a small part of the time.
    round_work: int = 400
    round_work_per_variable: int = 2
    round_work_per_violated: int = 4
    # A kind of move that earns nothing still gets this share of the best kind's work, so that it can recover.
    least_move_share: float = 0.04
    # While constraints are violated, all weights fall by this share of their mean rise. So those of the met ones decay.
    fall_per_mean_rise: float = 0.5

    # --- Moves. All were chosen by trial.

    # What violating a constraint costs by itself, in mean coefficients, so that a slight excess is not free.
    violation_offset: float = 0.2
    # The most repairs in one move.
    longest_repair_chain: int = 48
    # The changes that one repair compares.
    repair_candidates: int = 6

    # --- The work that each operation counts for. These are rough estimates of its time, chosen by trial.

    work_per_round: int = 20
    work_per_violated_in_round: int = 2
    work_per_move: int = 5
    work_per_proposed_flip: int = 2
    work_per_flip: int = 2
    work_per_flipped_term: int = 2
    work_per_product_bit: int = 2
    work_per_repair: int = 4
    work_per_candidate_flip: int = 4
    # Updating fields is quicker: so many of them make one unit of work, from the dense table or the sparse matrix.
    dense_fields_per_work: int = 8
    sparse_fields_per_work: int = 2

    # --- Finding a model's structure

    # The rounds of fixing variables that a constraint forces. Each is a pass over the matrix. Chosen by trial.
    fixing_rounds: int = 5
    # The couplings get a dense table if they involve only so many variables. It then takes at most 50 MB.
    widest_dense_table: int = 2500
    # A row of that table is used to update the fields if more than one in so many of its entries is nonzero, since
    # vector additions are that much quicker than scattered ones. Chosen by trial.
    dense_speedup: int = 6
    # The table for swaps has at most so many cells, which take 16 MB.
    most_swap_cells: int = 2**22
    # Swaps are made only if a role has at least so many members on average, since a swap needs two.
    least_members_per_role: int = 2

    # --- Floating-point numbers

    # Powers and logarithms may differ in their last bit between machines. So drawn parameters and temperatures are
    # rounded to so many significant digits, and the table of Exp(1) to so many decimals.
    parameter_digits: int = 4
    temperature_digits: int = 6
    exponential_decimals: int = 6
    # Exp(1) is drawn from a table of so many quantiles, which spares a logarithm and takes only 32 kB.
    exponential_quantiles: int = 4096
    # Running sums drift by rounding. So a new best f must be better by the first share of the sum of f's coefficients,
    # and a constraint with fractions may be missed by the second share of the sum of its own. These are some hundreds
    # and some thousands of rounding errors. The exact verdict on a solution comes afterwards.
    objective_resolution: float = 1e-13
    constraint_drift: float = 1e-12
    # Weights are capped, and a stage ends early if their common scale gets this small, so that nothing overflows.
    largest_weight: float = 1e100
    least_weight_scale: float = 1e-30


TUNING = Tuning()

# Numba cannot read a dataclass, so compiled code reads this copy in a named tuple. Its values are frozen into the
# machine code. Editing this file recompiles the kernel, but replacing a value at run time has no effect on it.
COMPILED_TUNING = cast(Tuning, namedtuple("CompiledTuning", asdict(TUNING))(**asdict(TUNING)))
