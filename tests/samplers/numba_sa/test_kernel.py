"""The annealing kernel samples the right distribution, and keeps true incumbents, for every kind of number.

A read's *incumbent* is the best feasible objective that it has passed through so far.
"""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse, stats

from alf_ray import Problem, read_problem
from alf_ray._model.generators.quadratic_knapsack import random_knapsack
from alf_ray._qubo.encoding import encode, pack_slack_modes
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import Builtin, Dimod
from alf_ray._samplers.numba_sa import annealer, layout
from tests.processes import ROOT
from tests.support import MixedProblem, PlainProblem, all_states, independent_set, point_of

SIGNIFICANCE = 1e-3


def boltzmann_p_value(states, energies, temperature):
    """Return the p-value of a χ² test that the states follow the Boltzmann law. `energies` is by `all_states`."""
    weights = np.exp(-(energies - energies.min()) / temperature)
    expected = len(states) * weights / weights.sum()
    place_values = 2 ** np.arange(states.shape[1])[::-1]
    observed = np.bincount(states @ place_values, minlength=len(energies))

    is_common = expected >= 5  # The test needs about so many in each cell, so the rare states share one.
    assert is_common.sum() >= 4
    if not is_common.all():
        expected = np.append(expected[is_common], expected[~is_common].sum())
        observed = np.append(observed[is_common], observed[~is_common].sum())
    return stats.chisquare(observed, np.maximum(expected, 1e-100)).pvalue


def assert_samples_boltzmann_law(encoding, mu, lam, energies, temperature):
    """Assert that reads at a constant temperature follow its law, and that the test would notice one 15% higher."""
    setting = Setting(mu, lam, sweeps=300)
    states = annealer.sample(encoding, setting, reads=20_000, temperature=(temperature, temperature), seed=1).states
    assert boltzmann_p_value(states, energies, temperature) > SIGNIFICANCE
    assert boltzmann_p_value(states, energies, 1.15 * temperature) < SIGNIFICANCE


@pytest.mark.parametrize(
    ("seed", "slack", "mu", "lam", "scale"),
    [
        (0, "log", 2, (3, -2), 1),
        (3, "log", 0, (2, 1), 1),
        (4, "none", 3, (4, 1), 1),
        (7, "none", 3, (-2, 0), 1),
        (5, "log", 2, (3, 1), 0.37),  # fractions
        (6, "log", 2, (3, 1), 5000),  # too large for 16 bits
        (8, "log", 2, (3, 1), 10**9),  # and for single precision
    ],
)
def test_a_fixed_temperature_samples_the_boltzmann_law(seed, slack, mu, lam, scale):
    plain = PlainProblem(seed, scale=scale)
    encoding = encode(plain.problem, slack)
    mu = scale * mu
    lam = [scale * multiplier for multiplier in lam]
    energies = np.array([plain.energy(state, mu, lam, slack) for state in all_states(encoding.size)])

    assert_samples_boltzmann_law(encoding, mu, lam, energies, temperature=12.0 * scale)


@pytest.mark.parametrize(
    ("seed", "slack", "weights", "mu", "fits_single_precision"),
    [
        (0, "lean", "equal", 3, True),
        (1, "drop", "scaled", 5, True),
        (2, "lean", "scaled", (2, 7, 0, 3.3), True),
        (3, ("none", "drop", "log", "lean"), "equal", (2, 7, 4, 3.3), True),
        (5, "drop", "equal", (1e-4, 1e-3, 9, 1e5), False),  # These weights are too far apart.
    ],
)
def test_folded_constraints_sample_the_boltzmann_law(seed, slack, weights, mu, fits_single_precision):
    mixed = MixedProblem(seed)
    encoding = encode(mixed.problem, slack if isinstance(slack, str) else pack_slack_modes(slack), weights)
    lam = (1, -2, 3, 0.5)
    temperature = 12
    energies = np.array([mixed.energy(state, mu, lam, slack, weights) for state in all_states(encoding.size)])
    folding = layout.folding_of(encoding)
    assert folding.is_folded.any()
    assert folding.fits_float32(np.broadcast_to(mu, 4) / 2, temperature) == fits_single_precision

    assert_samples_boltzmann_law(encoding, mu, lam, energies, temperature)


def test_a_huge_weight_leaves_no_rounding_in_the_fields():
    """On a feasible state the penalty must cancel exactly, however long the read and however large μ."""
    problem = independent_set(vertices=12, edges=20)
    setting = Setting(mu=1e9 * np.random.default_rng(0).uniform(1, 2, 20), sweeps=3000)

    samples = annealer.sample(encode(problem, "lean"), setting, reads=64, temperature=(1e10, 0.02), seed=1)

    largest_set = np.nanmax(samples.incumbents)
    assert set(problem.objective(samples.states)) <= {largest_set, largest_set - 1, largest_set - 2}
    # Each final state is an independent set that cannot grow.
    x = samples.states.astype(int)
    shared_edges = (problem.matrix.T @ problem.matrix).toarray()  # [vertex, vertex]
    is_chosen_or_beside_one = x @ shared_edges > 0
    assert not problem.violated(x).any()
    assert is_chosen_or_beside_one.all()


@pytest.mark.parametrize("slack", ["log", "lean", "drop"])
@pytest.mark.parametrize("seed", range(8))
def test_the_incumbent_is_the_best_feasible_state_of_all(seed, slack):
    """It is so hot that each read passes through every state, and must tell the feasible ones from the rest."""
    mixed = MixedProblem(seed)
    has_solution = any(mixed.feasible(x) for x in all_states(5))
    setting = Setting(mu=(1, 2, 0, 1), sweeps=3000)

    samples = annealer.sample(encode(mixed.problem, slack), setting, reads=64, temperature=(40, 40), seed=1)

    np.testing.assert_array_equal(samples.incumbents[-1], mixed.optimum() if has_solution else np.nan)


def test_lanes_are_independent():
    variable_count = 400
    encoding = encode(Problem.from_arrays(np.ones(variable_count)), "log")

    states = annealer.sample(encoding, Setting(mu=0, sweeps=50), reads=64, temperature=(1, 1), seed=5).states

    # If the reads are independent, these are 2,016 standard normal variates: one for each pair.
    z_scores = np.corrcoef(states)[np.triu_indices(64, 1)] * np.sqrt(variable_count)
    assert abs(z_scores).max() < 4.8
    assert 0.93 < z_scores.std() < 1.07
    assert states.mean() == pytest.approx(1 / (1 + np.e), abs=0.012)


def test_a_read_does_not_depend_on_its_neighbours():
    encoding = encode(random_knapsack(40, 0.5, 1), "log")
    setting = Setting(mu=1, lambda_=20, sweeps=50)

    few = annealer.sample(encoding, setting, reads=50, temperature=(1e4, 10), seed=9)
    many = annealer.sample(encoding, setting, reads=192, temperature=(1e4, 10), seed=9)

    assert (few.states == many.states[:50]).all()
    np.testing.assert_array_equal(few.incumbents, many.incumbents[:, :50])
    assert len(np.unique(many.incumbents[3])) > 50  # So the reads do differ from each other.


def varied_problems():
    """Return new problems by name, whose numbers take the kernel down its different paths."""
    random = np.random.default_rng(0)
    dense = random.integers(-50, 50, (41, 41))
    weights = random.integers(1, 30, (2, 41))
    diagonals = [random.integers(-9, 9, 300), random.integers(-9, 9, 299)]
    chain = sparse.diags_array(diagonals, offsets=[0, 1], dtype=float)
    return {
        "small integers": Problem.from_arrays(dense, weights, ["<=", ">="], [300, 200], offset=5),
        "large objective": Problem.from_arrays(dense * 10**9 + 1, weights, "<=", [300, 300], sense="max"),
        "fields near 2^15": Problem.from_arrays(abs(dense) * 16, weights, "<=", [600, 600], sense="max"),
        "fractions": Problem.from_arrays(dense / 7, weights / 4, "<=", [75.1, 80]),
        "large constraints": Problem.from_arrays(dense, weights * 10**8 + 1, "<=", [3e10, 3e10]),
        "sparse": Problem.from_arrays(chain, np.ones(300), "<=", 160),
    }


@pytest.mark.parametrize("name", varied_problems())
@pytest.mark.parametrize("slack", ["log", "none"])
def test_incumbents_are_true_values_for_every_kind_of_number(name, slack):
    problem = varied_problems()[name]
    sign = 1 if problem.sense == "min" else -1

    samples = Builtin().sample(encode(problem, slack), Setting(mu=1, lambda_=5, sweeps=200), reads=64, seed=3)

    incumbents = sign * samples.incumbents  # [checkpoint, read], to be minimised
    assert samples.checkpoints[0] == 1
    assert samples.checkpoints[-1] == 200
    assert not (np.diff(incumbents, axis=0) > 0).any()

    # The best state has the best incumbent's value.
    [best_objective] = sign * problem.objective(samples.best_state)
    assert not problem.violated(samples.best_state).any()
    assert best_objective == pytest.approx(np.nanmin(incumbents[-1]), rel=1e-12)

    # No read ends in a feasible state that is better than its incumbent.
    x = samples.states[:, : len(problem.variables)]
    is_feasible = ~problem.violated(x).any(axis=1)
    final_objectives = sign * problem.objective(x)[is_feasible]
    final_incumbents = incumbents[-1, is_feasible]
    assert (final_incumbents <= final_objectives + 1e-9 * abs(final_incumbents)).all()


@pytest.mark.parametrize("table_bytes", [2**29, 3 * 41 * 128, 0], ids=["any table", "a small table", "no table"])
def test_block_tables_and_sparse_updates_give_the_same_reads(monkeypatch, table_bytes):
    def final_states():
        problem = varied_problems()["small integers"]  # It must be a new one, since tables are cached by problem.
        setting = Setting(mu=1, lambda_=5, sweeps=100)
        return annealer.sample(encode(problem, "log"), setting, reads=64, temperature=(1e4, 5), seed=3).states

    expected = final_states()
    monkeypatch.setattr(layout, "_CACHE_BYTES", 0)
    monkeypatch.setattr(layout, "_TABLE_BYTES", table_bytes)

    assert (final_states() == expected).all()


def test_one_sweep_of_one_variable():
    encoding = encode(Problem.from_arrays([-5]), "log")

    reads = Builtin().evaluate(encoding, Setting(mu=0, sweeps=1), reads=64, seed=0)

    assert reads.best_value == -5
    assert reads.feasible.all()
    assert reads.trace.shape == (1, 4)


def print_some_reads():
    """Print the reads of a problem with integers, one with fractions, and one with folded constraints."""
    problems = varied_problems()
    cases = [
        (encode(problems["small integers"], "log"), Setting(mu=1, lambda_=5, sweeps=100)),
        (encode(problems["fractions"], "log"), Setting(mu=1, lambda_=5, sweeps=100)),
        (encode(independent_set(40, 200), "lean"), Setting(mu=np.arange(200) / 50, lambda_=0.1, sweeps=99)),
    ]
    for encoding, setting in cases:
        samples = Builtin().sample(encoding, setting, reads=64, seed=3)
        print(samples.states.tobytes().hex(), samples.incumbents.tobytes().hex())


@pytest.mark.slow
def test_a_cpu_without_avx2_gives_the_same_reads(tmp_path):
    script = "from tests.samplers.numba_sa.test_kernel import print_some_reads; print_some_reads()"
    command = [sys.executable, "-c", script]
    generic_cpu = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}

    on_this_cpu = subprocess.check_output(command, cwd=ROOT)
    on_generic_cpu = subprocess.check_output(command, cwd=ROOT, env=generic_cpu)

    assert on_this_cpu != b""
    assert on_generic_cpu == on_this_cpu


@pytest.mark.parametrize(("mu", "lam"), [(2, 30), (10, 0)])
def test_the_reads_agree_statistically_with_those_of_dwave_samplers(mu, lam):
    encoding = encode(random_knapsack(40, 0.5, 2), "log")
    setting = Setting(mu, lam, sweeps=100)
    peer = Dimod.model_validate({"class": "dwave.samplers.SimulatedAnnealingSampler"})

    def residuals_of(reads):
        [block] = point_of(encoding, setting, reads).blocks()
        return block.residual[:, 0]

    ours = Builtin().evaluate(encoding, setting, reads=1500, seed=1)
    theirs = peer.evaluate(encoding, setting, reads=1500, seed=1)

    assert stats.ks_2samp(ours.objective, theirs.objective).pvalue > SIGNIFICANCE
    assert stats.ks_2samp(residuals_of(ours), residuals_of(theirs)).pvalue > SIGNIFICANCE


@pytest.mark.parametrize(
    ("mu", "lam", "least_success", "most_success"),
    [(5, 150, 0.9, 1), (5, 100, 0.1, 0.45), (5, 0, 0, 0.02), (40, 0, 0, 0.02)],
)
def test_the_papers_instance_succeeds_only_in_its_good_region(data, mu, lam, least_success, most_success):
    encoding = encode(read_problem(data / "qkp/jeu_200_50_9.txt"), "log")
    optimum = 104936

    reads = Builtin().evaluate(encoding, Setting(mu, lam, sweeps=1000), reads=128, seed=1)

    is_success = reads.feasible & (reads.objective >= 0.95 * optimum)
    assert least_success <= is_success.mean() <= most_success
