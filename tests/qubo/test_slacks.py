"""Every slack mode and both kinds of weights, against the Hamiltonian written out plainly."""

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._qubo.encoding import encode, pack_slack_modes
from alf_ray._qubo.residuals import residual_blocks
from alf_ray._qubo.setting import Setting
from tests.support import MixedProblem, all_states


def all_energies(qubo):
    """Return the energy of each of `all_states`. A QUBO has the problem's bits first, and then its slack bits."""
    labels = list(qubo.bqm.variables)
    return qubo.bqm.energies((all_states(len(labels)), labels))


@pytest.mark.parametrize("weights", ["equal", "scaled"])
@pytest.mark.parametrize("slack", ["log", "lean", "drop", "mixed"])
def test_factored_energy_is_the_exported_qubos(slack, weights):
    for seed in range(20):
        plain = MixedProblem(seed)
        rng = np.random.default_rng(seed)
        slacks = rng.choice(["log", "lean", "drop"], 4).tolist() if slack == "mixed" else [slack] * 4
        mu = rng.uniform(0, 9, 4)
        lam = rng.uniform(-5, 5, 4)
        qubo = alf_ray.to_qubo(plain.problem, mu, lam, slack=slacks, weights=weights)
        states = all_states(qubo.bqm.num_variables)
        exported = all_energies(qubo)

        sampled = rng.permutation(len(states))[:200]
        written_out = [plain.energy(state, mu, lam, slacks, weights) for state in states[sampled]]
        assert written_out == pytest.approx(exported[sampled])

        # The kernel has one residual and two coefficients for each constraint.
        encoding = encode(plain.problem, pack_slack_modes(slacks), weights)
        rho = encoding.residual_constant + states @ encoding.residual_matrix.T
        squares, slopes = encoding.term_coefficients(mu, lam)
        terms = squares * rho * np.where(encoding.is_tight, rho - 1, rho) - slopes * rho
        factored = plain.sign * plain.problem.objective(states[:, :5]) + terms.sum(axis=1)
        assert factored == pytest.approx(exported)


@pytest.mark.parametrize("factor", [1, 6, 0.1, 1e-9, np.pi])
def test_a_tight_inequalitys_term_is_zero_exactly_where_it_is_met(factor):
    rng = np.random.default_rng(1)
    x = all_states(4)
    mu = 7
    tight_count = 0
    for _ in range(150):
        coefficients = rng.integers(-3, 4, 4)
        bound = int(rng.integers(-5, 6))
        relation = str(rng.choice(["<=", ">="]))
        slack = bound - x @ coefficients if relation == "<=" else x @ coefficients - bound
        is_met = slack >= 0
        if is_met.all() or not is_met.any():
            continue

        problem = Problem.from_arrays(np.zeros(4), factor * coefficients, relation, factor * bound)
        qubo = alf_ray.to_qubo(problem, mu, slack="lean")
        is_tight = slack.max() // np.gcd.reduce(coefficients) <= 1
        has_slack_bits = qubo.bqm.num_variables > 4
        assert has_slack_bits != is_tight
        if is_tight:
            tight_count += 1
            term = all_energies(qubo)
            assert (term[is_met] == 0).all()
            assert (term[~is_met] >= mu).all()
    assert tight_count > 10


@pytest.mark.parametrize("slack", ["lean", "drop"])
def test_a_conflict_is_one_product(slack):
    qubo = alf_ray.to_qubo(Problem.from_arrays([0, 0], [5, 5], "<=", 7), 3, slack=slack)
    assert qubo.bqm == dimod.BinaryQuadraticModel({"x0": 0, "x1": 0}, {("x0", "x1"): 3}, 0, "BINARY")


@pytest.mark.parametrize("slack", ["lean", "drop"])
def test_scaled_weights_do_not_depend_on_a_constraints_units(slack):
    plain = MixedProblem(1)
    factors = np.array([1000, 0.001, 7, 0.5])
    in_other_units = Problem.from_arrays(
        plain.q, plain.a * factors[:, None], plain.relations, plain.b * factors, sense=plain.sense, offset=100
    )

    def energies(problem):
        return all_energies(alf_ray.to_qubo(problem, 3, 2, slack=slack, weights="scaled"))

    assert energies(plain.problem) == pytest.approx(energies(in_other_units))


def test_residuals_stay_in_the_users_units():
    problem = Problem.from_arrays([1, 1, 1], [[4, 4, 0], [20, 30, 40]], "<=", [4, 60])
    [block] = residual_blocks(encode(problem, "drop", "scaled"), Setting(1), np.array([[0, 0, 0], [1, 1, 1]]))
    assert block.room.tolist() == [[4, 60], [-4, -30]]
    assert block.residual.tolist() == [[0, 60], [-4, -30]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mu": [1, 2, 3]}, "one finite number or 2"),
        ({"mu": [1, -2]}, "mu 0 or more"),
        ({"mu": 1, "slack": ["lean"]}, "one word, or 2"),
        ({"mu": 1, "slack": "thin"}, "slack should be"),
        ({"mu": 1, "slack": ["lean", "none"]}, "not a QUBO"),
        ({"mu": 1, "weights": "even"}, "weights should be"),
    ],
)
def test_a_bad_setting_is_refused_with_the_cause(arguments, message):
    problem = Problem.from_arrays([1, 1], [[1, 1], [2, 3]], "<=", [1, 4])
    with pytest.raises(InputError, match=message):
        alf_ray.to_qubo(problem, **arguments)
