import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.expansion import expand
from alf_ray._qubo.residuals import blocks
from alf_ray._qubo.scales import norm_ratio, temperatures
from alf_ray._qubo.setting import Setting
from tests.support import Plain, all_states


def residuals(encoding, states, mu, lam):
    return next(blocks(encoding, Setting(mu, lam, None), states)).residual


def energies(encoding, mu, lam):
    states = all_states(encoding.size)
    return states, expand(encoding, Setting(mu, lam, None)).bqm().energies((states, range(encoding.size)))


@pytest.mark.parametrize("seed", range(25))
def test_factored_and_expanded_energies_agree_on_every_state(seed):
    plain = Plain(seed)
    encoding = encode(plain.problem, "log")
    for mu, lam in [(3, [2, -5]), (0, [1.5, 4]), (0.7, [0, 0])]:
        states, expanded = energies(encoding, mu, lam)
        r = residuals(encoding, states, mu, np.array(lam))
        factored = plain.sign * plain.problem.objective(states[:, :4]) + (mu / 2 * r**2 - lam * r).sum(axis=1)
        assert factored == pytest.approx(expanded)
        assert [plain.energy(state, mu, lam) for state in states] == pytest.approx(expanded)


@pytest.mark.parametrize("seed", range(5))
def test_completed_square(seed):
    plain, mu, lam = Plain(seed), 2.5, np.array([7, -3])
    encoding = encode(plain.problem, "log")
    states, expanded = energies(encoding, mu, lam)
    shifted = mu / 2 * (residuals(encoding, states, mu, lam) - lam / mu) ** 2 - lam**2 / (2 * mu)
    assert plain.sign * plain.problem.objective(states[:, :4]) + shifted.sum(axis=1) == pytest.approx(expanded)


def test_knapsack_residual_is_the_papers():
    weights, capacity = np.array([3, 5, 4]), 8  # D = 4
    encoding = encode(Problem.from_arrays([1, 1, 1], weights, "<=", capacity, sense="max"), "log")
    states = all_states(7).astype(int)
    h_const = states[:, 3:] @ [1, 2, 4, 8] - (15 - capacity) - states[:, :3] @ weights
    assert (residuals(encoding, states, 1, np.zeros(1))[:, 0] == h_const).all()


@pytest.mark.parametrize("seed", range(40))
def test_objective_feasibility_and_ground_state_match_enumeration(seed):
    plain = Plain(seed, n=5, m=1 + seed % 3)
    x = all_states(5)
    assert list(plain.problem.objective(x)) == [plain.objective(row) for row in x]
    assert list(~plain.problem.violated(x).any(axis=1)) == [plain.feasible(row) for row in x]
    states, expanded = energies(encode(plain.problem, "log"), 1000, [0] * len(plain.b))
    ground = states[expanded.argmin(), :5]
    assert plain.feasible(ground)
    assert plain.objective(ground) == plain.optimum()


def test_no_slack_is_the_slack_minimised_out():
    problem = Problem.from_arrays([1, 1, 1], [3, 5, 4], "<=", 8)
    x, mu, lam = all_states(3), 2.0, np.array([5.0])
    r = residuals(encode(problem, "none"), x, mu, lam)[:, 0]
    candidates = (8 - x @ [3, 5, 4])[:, None] - np.arange(0, 20, 0.25)
    assert mu / 2 * r**2 - lam * r == pytest.approx((mu / 2 * candidates**2 - lam * candidates).min(axis=1))


@pytest.mark.parametrize("lam", [-3.0, 0.0, 3.0])
def test_no_slack_has_finite_residuals_at_mu_zero(lam):
    encoding = encode(Problem.from_arrays([1, 1, 1], [3, 5, 4], "<=", 8), "none")
    assert np.isfinite(residuals(encoding, all_states(3), 0.0, np.array([lam]))).all()


def test_fractional_constraint_is_scaled_exactly_and_keeps_its_units():
    problem = Problem.from_arrays([3, 4, 9], [0.1, 0.2, 0.25], "<=", 0.3, sense="max")
    assert not problem.violated(np.array([1, 1, 0])).any()  # although 0.1 + 0.2 > 0.3 in floats
    encoding = encode(problem, "log")
    states, expanded = energies(encoding, 1e5, [0])
    assert list(states[expanded.argmin(), :3]) == [0, 0, 1]
    assert next(blocks(encoding, Setting(1, 0, None), np.ones((1, encoding.size)))).room[0, 0] == pytest.approx(-0.25)
    for x in all_states(3):
        own = (states[:, :3] == x).all(axis=1)
        assert (residuals(encoding, states[own], 1, np.zeros(1)) == 0).any() == (not problem.violated(x).any())


def test_irrational_constraint_is_refused_with_the_way_out():
    problem = Problem.from_arrays([1, 1], [np.pi, np.e], "<=", 4, constraints=["mass"])
    with pytest.raises(InputError, match=r"mass.*slack: none"):
        encode(problem, "log")
    assert encode(problem, "none").size == 2


def test_redundant_constraint_needs_no_slack():
    assert encode(Problem.from_arrays([1, 1], [[1, 1], [2, 3]], ["<=", ">="], [2, -1]), "log").size == 2


def test_schedule_scales_with_the_hamiltonian():
    small, large = (encode(Plain(1, scale=scale).problem, "log") for scale in (1, 1000))
    assert temperatures(large, 2000) == pytest.approx(1000 * np.array(temperatures(small, 2)))


def test_qubo_keeps_names_and_decodes():
    import dimod

    problem = Problem.from_arrays([3, 4, 5], [2, 3, 4], "<=", 5, sense="max", variables=["a", "slack[c0][0]", "c"])
    qubo = alf_ray.to_qubo(problem, 50)
    decoded = qubo.decode(dimod.ExactSolver().sample(qubo.bqm))
    assert len(decoded) == 2**6
    assert decoded.iloc[0].to_dict() == {
        "objective": 7,
        "feasible": True,
        "violated": [],
        "solution": {"a": 1, "slack[c0][0]": 1, "c": 0},
    }
    assert decoded.iloc[-1].violated == ["c0"]


def test_norm_ratio_of_the_papers_instance(data):
    encoding = encode(alf_ray.read_problem(data / "qkp/jeu_100_50_5.txt"), "log")
    assert (encoding.bits[0], round(norm_ratio(encoding), 4)) == (10, 0.2206)
