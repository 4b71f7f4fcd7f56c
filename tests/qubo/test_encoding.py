"""The Hamiltonian, factored and expanded, against the paper's formulas and against enumeration."""

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.expansion import expand
from alf_ray._qubo.residuals import residual_blocks
from alf_ray._qubo.scales import default_temperatures, norm_ratio
from alf_ray._qubo.setting import Setting
from tests.support import PlainProblem, all_states


def residuals(encoding, states, mu, lam):
    """Return r as [state, constraint]."""
    [block] = residual_blocks(encoding, Setting(mu, lam), states)
    return block.residual


def qubo_energies(encoding, states, mu, lam):
    bqm = expand(encoding, Setting(mu, lam)).bqm()
    return bqm.energies((states, range(encoding.size)))


def minimised_objective(plain, states):
    x = states[:, : len(plain.problem.variables)]
    return plain.sign * plain.problem.objective(x)


@pytest.mark.parametrize("seed", range(25))
def test_factored_and_expanded_energies_agree_on_every_state(seed):
    plain = PlainProblem(seed)
    encoding = encode(plain.problem, "log")
    states = all_states(encoding.size)
    for mu, lam in [(3, [2, -5]), (0, [1.5, 4]), (0.7, [0, 0])]:
        expanded = qubo_energies(encoding, states, mu, lam)
        r = residuals(encoding, states, mu, lam)
        factored = minimised_objective(plain, states) + (mu / 2 * r**2 - lam * r).sum(axis=1)
        assert factored == pytest.approx(expanded)
        assert [plain.energy(state, mu, lam) for state in states] == pytest.approx(expanded)


@pytest.mark.parametrize("seed", range(5))
def test_the_multiplier_shifts_the_penalty_by_completing_the_square(seed):
    plain = PlainProblem(seed)
    mu = 2.5
    lam = np.array([7, -3])
    encoding = encode(plain.problem, "log")
    states = all_states(encoding.size)
    shifted_penalties = mu / 2 * (residuals(encoding, states, mu, lam) - lam / mu) ** 2 - lam**2 / (2 * mu)
    expected = minimised_objective(plain, states) + shifted_penalties.sum(axis=1)
    assert qubo_energies(encoding, states, mu, lam) == pytest.approx(expected)


def test_knapsack_residual_is_the_papers():
    weights = np.array([3, 5, 4])
    capacity = 8  # so D = 4
    encoding = encode(Problem.from_arrays([1, 1, 1], weights, "<=", capacity, sense="max"), "log")
    states = all_states(3 + 4).astype(int)
    x = states[:, :3]
    y = states[:, 3:]
    h_const = y @ [1, 2, 4, 8] - (2**4 - 1 - capacity) - x @ weights
    assert (residuals(encoding, states, mu=1, lam=0)[:, 0] == h_const).all()


@pytest.mark.parametrize("seed", range(40))
def test_objective_feasibility_and_ground_state_match_enumeration(seed):
    plain = PlainProblem(seed, n=5, m=1 + seed % 3)
    every_x = all_states(5)
    assert list(plain.problem.objective(every_x)) == [plain.objective(x) for x in every_x]
    assert list(~plain.problem.violated(every_x).any(axis=1)) == [plain.feasible(x) for x in every_x]

    encoding = encode(plain.problem, "log")
    states = all_states(encoding.size)
    ground_x = states[qubo_energies(encoding, states, mu=1000, lam=0).argmin(), :5]
    assert plain.feasible(ground_x)
    assert plain.objective(ground_x) == plain.optimum()


def test_slack_none_is_the_slack_minimised_out():
    problem = Problem.from_arrays([1, 1, 1], [3, 5, 4], "<=", 8)
    x = all_states(3)
    mu = 2.0
    lam = 5.0

    def term(r):
        return mu / 2 * r**2 - lam * r

    slack = 8 - x @ [3, 5, 4]
    candidates = slack[:, None] - np.arange(0, 20, 0.25)
    r = residuals(encode(problem, "none"), x, mu, lam)[:, 0]
    assert term(r) == pytest.approx(term(candidates).min(axis=1))


@pytest.mark.parametrize("lam", [-3.0, 0.0, 3.0])
def test_slack_none_has_finite_residuals_at_mu_zero(lam):
    encoding = encode(Problem.from_arrays([1, 1, 1], [3, 5, 4], "<=", 8), "none")
    assert np.isfinite(residuals(encoding, all_states(3), mu=0.0, lam=lam)).all()


def test_fractional_constraint_is_scaled_exactly_and_keeps_its_units():
    problem = Problem.from_arrays([3, 4, 9], [0.1, 0.2, 0.25], "<=", 0.3, sense="max")
    assert not problem.violated(np.array([1, 1, 0])).any()  # although 0.1 + 0.2 > 0.3 in floats

    encoding = encode(problem, "log")
    states = all_states(encoding.size)
    ground_state = states[qubo_energies(encoding, states, mu=1e5, lam=0).argmin()]
    assert list(ground_state[:3]) == [0, 0, 1]

    [all_ones] = residual_blocks(encoding, Setting(1), np.ones((1, encoding.size)))
    assert all_ones.room[0, 0] == pytest.approx(-0.25)

    for x in all_states(3):
        with_any_slack = states[(states[:, :3] == x).all(axis=1)]
        can_reach_zero = (residuals(encoding, with_any_slack, mu=1, lam=0) == 0).any()
        is_feasible = not problem.violated(x).any()
        assert can_reach_zero == is_feasible


def test_irrational_constraint_is_refused_with_the_way_out():
    problem = Problem.from_arrays([1, 1], [np.pi, np.e], "<=", 4, constraints=["mass"])
    with pytest.raises(InputError, match=r"mass.*slack: none"):
        encode(problem, "log")
    assert encode(problem, "none").size == 2


def test_redundant_constraint_needs_no_slack():
    problem = Problem.from_arrays([1, 1], [[1, 1], [2, 3]], ["<=", ">="], [2, -1])
    assert encode(problem, "log").size == 2


def test_schedule_scales_with_the_hamiltonian():
    small = encode(PlainProblem(1, scale=1).problem, "log")
    large = encode(PlainProblem(1, scale=1000).problem, "log")
    assert default_temperatures(large, mu=2000) == pytest.approx(1000 * np.array(default_temperatures(small, mu=2)))


def test_qubo_keeps_names_and_decodes():
    names = ["a", "slack[c0][0]", "c"]  # the second is what a slack bit would be called
    problem = Problem.from_arrays([3, 4, 5], [2, 3, 4], "<=", 5, sense="max", variables=names)
    qubo = alf_ray.to_qubo(problem, 50)
    reads = qubo.decode(dimod.ExactSolver().sample(qubo.bqm))
    assert len(reads) == 2**6
    assert reads.iloc[0].to_dict() == {
        "objective": 7,
        "feasible": True,
        "violated": [],
        "solution": {"a": 1, "slack[c0][0]": 1, "c": 0},
    }
    assert reads.iloc[-1].violated == ["c0"]


def test_norm_ratio_of_the_papers_instance(data):
    encoding = encode(alf_ray.read_problem(data / "qkp/jeu_100_50_5.txt"), "log")
    assert encoding.slack_bit_counts[0] == 10
    assert round(norm_ratio(encoding), 4) == 0.2206
