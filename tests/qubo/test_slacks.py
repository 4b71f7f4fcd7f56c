"""Every formulation, against the Hamiltonian written out plainly."""

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._qubo.encoding import encode, per_constraint
from alf_ray._qubo.residuals import blocks
from alf_ray._qubo.setting import Setting
from tests.support import Mixed, all_states


def energies(qubo):
    labels = list(qubo._encoding.problem.variables)
    labels += [label for label in qubo.bqm.variables if label not in labels]
    states = all_states(len(labels))
    return states, qubo.bqm.energies((states, labels))


@pytest.mark.parametrize("weights", ["equal", "scaled"])
@pytest.mark.parametrize("slack", ["log", "lean", "drop", "mixed"])
def test_factored_energy_is_the_exported_qubos(slack, weights):
    for seed in range(20):
        plain, random = Mixed(seed), np.random.default_rng(seed)
        slacks = random.choice(["log", "lean", "drop"], 4).tolist() if slack == "mixed" else [slack] * 4
        mu, lam = random.uniform(0, 9, 4), random.uniform(-5, 5, 4)
        qubo = alf_ray.to_qubo(plain.problem, mu, lam, slack=slacks, weights=weights)
        states, exported = energies(qubo)
        some = random.permutation(len(states))[:200]
        assert [plain.energy(state, mu, lam, slacks, weights) for state in states[some]] == pytest.approx(
            exported[some]
        )
        # And as the kernel has it: one residual and two coefficients for each constraint.
        encoding = encode(plain.problem, per_constraint(slacks), weights)
        rho, (squares, slopes) = encoding.state_constant + states @ encoding.state_rows.T, encoding.terms(mu, lam)
        terms = (squares * rho * (rho - encoding.tight) - slopes * rho).sum(axis=1)
        assert plain.sign * plain.problem.objective(states[:, :5]) + terms == pytest.approx(exported)


@pytest.mark.parametrize("factor", [1, 6, 0.1, 1e-9, np.pi])
def test_a_tight_rows_term_is_zero_exactly_where_it_holds(factor):
    random, x, tight = np.random.default_rng(1), all_states(4), 0
    for _ in range(150):
        row, bound, relation = random.integers(-3, 4, 4), int(random.integers(-5, 6)), random.choice(["<=", ">="])
        room = (bound - x @ row) * (1 if relation == "<=" else -1)
        if (room < 0).all() or (room >= 0).all():
            continue
        problem = Problem.from_arrays(np.zeros(4), factor * row, str(relation), factor * bound)
        qubo = alf_ray.to_qubo(problem, 7, slack="lean")
        assert (len(qubo.bqm.variables) == 4) == (room.max() // np.gcd.reduce(row) <= 1)
        if len(qubo.bqm.variables) == 4:
            tight += 1
            term = energies(qubo)[1]
            assert (term[room >= 0] == 0).all() and (term[room < 0] >= 7).all()
    assert tight > 10


@pytest.mark.parametrize("slack", ["lean", "drop"])
def test_a_conflict_is_one_product(slack):
    qubo = alf_ray.to_qubo(Problem.from_arrays([0, 0], [5, 5], "<=", 7), 3, slack=slack)
    assert qubo.bqm == dimod.BinaryQuadraticModel({"x0": 0, "x1": 0}, {("x0", "x1"): 3}, 0, "BINARY")


@pytest.mark.parametrize("slack", ["lean", "drop"])
def test_scaled_weights_do_not_depend_on_a_rows_units(slack):
    plain, factors = Mixed(1), np.array([1000, 0.001, 7, 0.5])
    other = Problem.from_arrays(
        plain.q, plain.a * factors[:, None], plain.relations, plain.b * factors, sense=plain.sense, offset=100
    )
    first, second = (
        energies(alf_ray.to_qubo(p, 3, 2, slack=slack, weights="scaled"))[1] for p in (plain.problem, other)
    )
    assert first == pytest.approx(second)


def test_residuals_stay_in_the_users_units():
    problem = Problem.from_arrays([1, 1, 1], [[4, 4, 0], [20, 30, 40]], "<=", [4, 60])
    [block] = blocks(encode(problem, "drop", "scaled"), Setting(1, 0, None), np.array([[0, 0, 0], [1, 1, 1]]))
    assert block.room.tolist() == [[4, 60], [-4, -30]] and block.residual.tolist() == [[0, 60], [-4, -30]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mu": [1, 2, 3]}, "one finite number or 2"),
        ({"mu": [1, -2]}, "mu 0 or more"),
        ({"mu": 1, "slack": ["lean"]}, "one word, or 2"),
        ({"mu": 1, "slack": "thin"}, "slack should be"),
        ({"mu": 1, "slack": ["lean", "none"]}, "not a QUBO"),
        ({"mu": 1, "weights": "even"}, "weights should be"),
    ],
)
def test_bad_setting(keys, message):
    with pytest.raises(InputError, match=message):
        alf_ray.to_qubo(Problem.from_arrays([1, 1], [[1, 1], [2, 3]], "<=", [1, 4]), **keys)
