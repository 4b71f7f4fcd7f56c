"""The published formulas for a weight agree with the libraries that they come from, or with enumeration."""

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import Problem
from alf_ray._qubo.encoding import encode
from alf_ray._strategies import formula
from alf_ray._strategies.formula import FORMULAS
from tests.support import PlainProblem, all_states

VARIABLES = 5
STATES = all_states(VARIABLES)


def problem_with_equalities(seed, fraction=0.0):
    """Return a problem with two equalities, which the first two variables meet. `fraction` is added to their terms."""
    random = np.random.default_rng(seed)
    matrix = random.integers(1, 6, (2, VARIABLES)) + fraction
    objective = random.integers(-9, 10, (VARIABLES, VARIABLES))
    return Problem.from_arrays(objective, matrix, "=", matrix[:, :2].sum(axis=1))


def energies_by_formula(problem, name):
    """Return the energy of every state in alf-ray's QUBO at the formula's weight."""
    weight = FORMULAS[name](encode(problem, "log"))
    qubo = alf_ray.to_qubo(problem, mu=2 * weight)
    return qubo.bqm.energies((STATES, problem.variables))


@pytest.mark.parametrize("seed", range(5))
def test_the_formula_dimod_gives_dimods_own_qubo(seed):
    problem = problem_with_equalities(seed)
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(dimod.BQM(np.diag(problem.linear) + problem.quadratic.toarray(), "BINARY"))
    for coefficients, bound in zip(problem.matrix.toarray(), problem.bounds, strict=True):
        model.add_constraint(list(enumerate(coefficients)), "==", bound)

    their_qubo, _ = dimod.cqm_to_bqm(model)

    their_energies = their_qubo.energies((STATES, range(VARIABLES)))
    assert energies_by_formula(problem, "dimod") == pytest.approx(their_energies)


@pytest.mark.parametrize(("seed", "fraction"), [(0, 0), (1, 0), (2, 0), (3, 0.25)])
def test_the_formula_qiskit_gives_qiskits_own_qubo(seed, fraction):
    qiskit = pytest.importorskip("qiskit_optimization")
    from qiskit_optimization.converters import LinearEqualityToPenalty, QuadraticProgramToQubo

    problem = problem_with_equalities(seed, fraction)
    program = qiskit.QuadraticProgram()
    program.binary_var_list(VARIABLES)
    program.minimize(linear=problem.linear, quadratic=problem.quadratic.toarray())
    for coefficients, bound in zip(problem.matrix.toarray(), problem.bounds, strict=True):
        program.linear_constraint(coefficients, "==", bound)
    # The whole conversion refuses fractions, so for them only its step with the penalty is used.
    converter = LinearEqualityToPenalty() if fraction else QuadraticProgramToQubo()

    their_qubo = converter.convert(program).objective

    their_energies = [their_qubo.evaluate(x) for x in STATES.astype(float)]
    assert energies_by_formula(problem, "qiskit") == pytest.approx(their_energies)


def largest_flips(energies, bit_count):
    """Return the most that flipping each bit changes the energy by, given the energies of all states."""
    by_bits = energies.reshape([2] * bit_count)
    return np.array([abs(np.diff(by_bits, axis=bit)).max() for bit in range(bit_count)])


@pytest.mark.parametrize("seed", range(8))
def test_the_formulas_from_papers_agree_with_enumeration(seed, monkeypatch):
    monkeypatch.setattr(formula, "_PAIRS_AT_ONCE", 20)  # So even these small models take several blocks.
    plain = PlainProblem(seed)
    encoding = encode(plain.problem, "log")
    states = all_states(encoding.size)
    objectives = np.array([plain.energy(state, mu=0, lam=[0, 0]) for state in states])
    energies_at_weight_1 = np.array([plain.energy(state, mu=2, lam=[0, 0]) for state in states])
    w_f = largest_flips(objectives, encoding.size)
    w_g = largest_flips(energies_at_weight_1 - objectives, encoding.size)
    largest_linear = abs(np.diag(plain.q)).max()
    largest_quadratic = abs(np.triu(plain.q + plain.q.T, 1)).max()

    assert FORMULAS["vlm"](encoding) == w_f.max()
    assert FORMULAS["momc"](encoding) == pytest.approx(w_f.max() / w_g[w_g > 0].min(initial=np.inf))
    assert FORMULAS["moc"](encoding) == pytest.approx((w_f[w_g > 0] / w_g[w_g > 0]).max(initial=0))
    assert FORMULAS["mqc"](encoding) == max(largest_linear, largest_quadratic)
