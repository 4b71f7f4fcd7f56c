import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse, stats

from alf_ray import Problem, read_problem
from alf_ray._model.generators.quadratic_knapsack import generate
from alf_ray._qubo.encoding import encode, per_constraint
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import Builtin, Dimod
from alf_ray._samplers.numba_sa import annealer, layout
from tests.processes import ROOT
from tests.support import Mixed, Plain, all_states, independent_set, point_of

SIGNIFICANCE = 1e-3


def boltzmann_p_value(states, energies, temperature):
    weights = np.exp(-(energies - energies.min()) / temperature)
    expected = len(states) * weights / weights.sum()
    observed = np.bincount(states @ 2 ** np.arange(states.shape[1])[::-1], minlength=len(energies))
    common = expected >= 5
    assert common.sum() >= 4
    if not common.all():  # rare states share one cell
        expected, observed = (np.append(a[common], a[~common].sum()) for a in (expected, observed))
    return stats.chisquare(observed, np.maximum(expected, 1e-100)).pvalue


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
def test_fixed_temperature_samples_the_boltzmann_law(seed, slack, mu, lam, scale):
    plain = Plain(seed, scale=scale)
    encoding = encode(plain.problem, slack)
    mu, lam, temperature = mu * scale, tuple(scale * v for v in lam), 12.0 * scale
    states = annealer.sample(encoding, Setting(mu, lam, 300), 20_000, (temperature, temperature), 1).states
    energies = np.array([plain.energy(state, mu, lam, slack) for state in all_states(encoding.size)])
    assert boltzmann_p_value(states, energies, temperature) > SIGNIFICANCE
    assert boltzmann_p_value(states, energies, 1.15 * temperature) < SIGNIFICANCE


@pytest.mark.parametrize(
    ("seed", "slack", "weights", "mu"),
    [
        (0, "lean", "equal", 3),
        (1, "drop", "scaled", 5),
        (2, "lean", "scaled", (2, 7, 0, 3.3)),
        (3, ("none", "drop", "log", "lean"), "equal", (2, 7, 4, 3.3)),
        (5, "drop", "equal", (1e-4, 1e-3, 9, 1e5)),  # too far apart for single precision
    ],
)
def test_folded_rows_sample_the_boltzmann_law(seed, slack, weights, mu):
    plain, lam = Mixed(seed), (1, -2, 3, 0.5)
    encoding = encode(plain.problem, slack if isinstance(slack, str) else per_constraint(slack), weights)
    folding = layout.folded_rows(encoding)
    assert folding.chosen.any() and folding.fits_single(np.broadcast_to(mu, 4) / 2, 12) == (np.max(mu) < 1e5)
    states = annealer.sample(encoding, Setting(mu, lam, 300), 20_000, (12, 12), 1).states
    energies = np.array([plain.energy(state, mu, lam, slack, weights) for state in all_states(encoding.size)])
    assert boltzmann_p_value(states, energies, 12) > SIGNIFICANCE > boltzmann_p_value(states, energies, 12 * 1.15)


def test_a_huge_weight_leaves_no_rounding_in_the_fields():
    """On a feasible state the penalty must cancel exactly, however long the read and however large μ."""
    encoding, mu = encode(independent_set(12, 20), "lean"), 1e9 * np.random.default_rng(0).uniform(1, 2, 20)
    hot_then_cold = annealer.sample(encoding, Setting(mu, 0, 3000), 64, (1e10, 0.02), 1)
    assert set(encoding.problem.objective(hot_then_cold.states)) <= {
        np.nanmax(hot_then_cold.incumbents) - k for k in range(3)
    }
    x = hot_then_cold.states.astype(int)
    blocked = x @ (encoding.problem.matrix.T @ encoding.problem.matrix).toarray() > 0
    assert blocked.all() and not encoding.problem.violated(x).any()  # each is an independent set that cannot grow


@pytest.mark.parametrize("slack", ["log", "lean", "drop"])
@pytest.mark.parametrize("seed", range(8))
def test_incumbent_is_the_best_feasible_state_of_all(seed, slack):
    """So hot that each read passes through every state, and must tell the feasible ones from the rest."""
    plain = Mixed(seed)
    samples = annealer.sample(encode(plain.problem, slack), Setting((1, 2, 0, 1), 0, 3000), 64, (40, 40), 1)
    values = [plain.objective(x) for x in all_states(5) if plain.feasible(x)]
    np.testing.assert_array_equal(samples.incumbents[-1], plain.optimum() if values else np.nan)


def test_lanes_are_independent():
    encoding = encode(Problem.from_arrays(np.ones(400)), "log")
    states = annealer.sample(encoding, Setting(0, (0,), 50), 64, (1, 1), 5).states
    correlations = np.corrcoef(states)[np.triu_indices(64, 1)] * np.sqrt(400)
    assert abs(correlations).max() < 4.8  # 2,016 standard normals
    assert 0.93 < correlations.std() < 1.07
    assert states.mean() == pytest.approx(1 / (1 + np.e), abs=0.012)


def test_a_read_does_not_depend_on_its_neighbours():
    encoding, setting = encode(generate(40, 0.5, 1), "log"), Setting(1, (20,), 50)
    few, many = (annealer.sample(encoding, setting, reads, (1e4, 10), 9) for reads in (50, 192))
    assert (few.states == many.states[:50]).all()
    np.testing.assert_array_equal(few.incumbents, many.incumbents[:, :50])
    assert len(np.unique(many.incumbents[3])) > 50


def varied_problems():
    random = np.random.default_rng(0)
    dense, weights = random.integers(-50, 50, (41, 41)), random.integers(1, 30, (2, 41))
    ring = sparse.diags_array([random.integers(-9, 9, 300), random.integers(-9, 9, 299)], offsets=[0, 1], dtype=float)
    yield Problem.from_arrays(dense, weights, ["<=", ">="], [300, 200], offset=5)
    yield Problem.from_arrays(dense * 10**9 + 1, weights, "<=", [300, 300], sense="max")
    yield Problem.from_arrays(abs(dense) * 16, weights, "<=", [600, 600], sense="max")  # fields near 2^15
    yield Problem.from_arrays(dense / 7, weights / 4, "<=", [75.1, 80])
    yield Problem.from_arrays(dense, weights * 10**8 + 1, "<=", [3e10, 3e10])
    yield Problem.from_arrays(ring, np.ones(300), "<=", 160)


@pytest.mark.parametrize("problem", list(varied_problems()))
@pytest.mark.parametrize("slack", ["log", "none"])
def test_incumbents_are_true_values_on_every_number_path(problem, slack):
    encoding, sampler = encode(problem, slack), Builtin()
    samples = sampler.sample(encoding, Setting(1, (5,), 200), 64, 3)
    sign = 1 if problem.sense == "min" else -1
    x, last = samples.states[:, : len(problem.variables)], sign * samples.incumbents[-1]
    assert not problem.violated(samples.best_state).any()
    assert sign * problem.objective(samples.best_state)[0] == pytest.approx(np.nanmin(last), rel=1e-12)
    feasible = ~problem.violated(x).any(axis=1)
    assert (last[feasible] <= sign * problem.objective(x)[feasible] + 1e-9 * abs(last[feasible])).all()
    assert not (np.diff(sign * samples.incumbents, axis=0) > 0).any()
    assert samples.checkpoints[0] == 1 and samples.checkpoints[-1] == 200


@pytest.mark.parametrize(("cache", "table"), [(0, 2**29), (0, 3 * 41 * 128), (0, 0)])
def test_block_tables_and_sparse_updates_give_the_same_reads(monkeypatch, cache, table):
    problem, arguments = next(varied_problems()), (Setting(1, (5,), 100), 64, (1e4, 5), 3)
    expected = annealer.sample(encode(problem, "log"), *arguments).states
    monkeypatch.setattr(layout, "_CACHE_BYTES", cache)
    monkeypatch.setattr(layout, "_TABLE_BYTES", table)
    problem = next(varied_problems())  # the tables are cached by problem
    assert (annealer.sample(encode(problem, "log"), *arguments).states == expected).all()


def test_one_sweep_of_one_variable():
    reads = Builtin().evaluate(encode(Problem.from_arrays([-5]), "log"), Setting(0, (0,), 1), 64, 0)
    assert reads.best_value == -5 and reads.feasible.all() and reads.trace.shape == (1, 4)


@pytest.mark.slow
def test_cpu_without_avx2_gives_the_same_reads(tmp_path):
    script = (
        "from tests.samplers.numba_sa.test_kernel import *\n"
        "for p in list(varied_problems())[::3]:\n"
        "    s = Builtin().sample(encode(p, 'log'), Setting(1, (5,), 100), 64, 3)\n"
        "    print(s.states.tobytes().hex(), s.incumbents.tobytes().hex())\n"
        "s = Builtin().sample(encode(independent_set(40, 200), 'lean'), Setting(np.arange(200) / 50, 0.1, 99), 64, 3)\n"
        "print(s.states.tobytes().hex(), s.incumbents.tobytes().hex())\n"
    )
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    outputs = [subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=env) for env in (None, generic)]
    assert outputs[0] == outputs[1] != b""


@pytest.mark.parametrize(("mu", "lam"), [(2, 30), (10, 0)])
def test_agrees_statistically_with_dwave_samplers(mu, lam):
    encoding, setting = encode(generate(40, 0.5, 2), "log"), Setting(mu, (lam,), 100)
    peer = Dimod.model_validate({"class": "dwave.samplers.SimulatedAnnealingSampler"})
    ours, theirs = (sampler.evaluate(encoding, setting, 1500, 1) for sampler in (Builtin(), peer))
    assert stats.ks_2samp(ours.objective, theirs.objective).pvalue > SIGNIFICANCE
    residuals = (next(point_of(encoding, setting, reads).blocks()).residual[:, 0] for reads in (ours, theirs))
    assert stats.ks_2samp(*residuals).pvalue > SIGNIFICANCE


def test_good_region_of_the_papers_instance(data):
    encoding = encode(read_problem(data / "qkp/jeu_200_50_9.txt"), "log")
    for mu, lam, low, high in [(5, 150, 0.9, 1), (5, 100, 0.1, 0.45), (5, 0, 0, 0.02), (40, 0, 0, 0.02)]:
        reads = Builtin().evaluate(encoding, Setting(mu, (lam,), 1000), 128, 1)
        assert low <= (reads.feasible & (reads.objective >= 0.95 * 104936)).mean() <= high
