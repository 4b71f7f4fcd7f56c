import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._qubo.encoding import encode
from alf_ray._strategies import formula
from alf_ray._strategies.formula import WEIGHTS
from tests.support import TPE, Plain, all_states, assert_same_tables, records, run_here, sweep


def equalities(seed, fraction=0.0):
    random = np.random.default_rng(seed)
    rows = random.integers(1, 6, (2, 5)) + fraction
    return Problem.from_arrays(random.integers(-9, 10, (5, 5)), rows, "=", rows[:, :2].sum(axis=1))


def energies(problem, name, states):
    qubo = alf_ray.to_qubo(problem, 2 * WEIGHTS[name](encode(problem, "log")))
    return qubo.bqm.energies((states, problem.variables))


@pytest.mark.parametrize("seed", range(5))
def test_dimods_own_qubo(seed):
    problem, model = equalities(seed), dimod.ConstrainedQuadraticModel()
    model.set_objective(dimod.BQM(np.diag(problem.linear) + problem.quadratic.toarray(), "BINARY"))
    for row, bound in zip(problem.matrix.toarray(), problem.bounds, strict=True):
        model.add_constraint(list(enumerate(row)), "==", bound)
    theirs = dimod.cqm_to_bqm(model)[0].energies((all_states(5), range(5)))
    assert energies(problem, "dimod", all_states(5)) == pytest.approx(theirs)


@pytest.mark.parametrize(("seed", "fraction"), [(0, 0), (1, 0), (2, 0), (3, 0.25)])
def test_qiskits_own_qubo(seed, fraction):
    qiskit = pytest.importorskip("qiskit_optimization")
    from qiskit_optimization.converters import LinearEqualityToPenalty, QuadraticProgramToQubo

    problem, program = equalities(seed, fraction), qiskit.QuadraticProgram()
    program.binary_var_list(5)
    program.minimize(linear=problem.linear, quadratic=problem.quadratic.toarray())
    for row, bound in zip(problem.matrix.toarray(), problem.bounds, strict=True):
        program.linear_constraint(row, "==", bound)
    converter = LinearEqualityToPenalty() if fraction else QuadraticProgramToQubo()  # which refuses fractions
    objective = converter.convert(program).objective
    assert energies(problem, "qiskit", all_states(5)) == pytest.approx(
        [objective.evaluate(x) for x in all_states(5) * 1.0]
    )


@pytest.mark.parametrize("seed", range(8))
def test_flip_rules_against_enumeration(seed, monkeypatch):
    monkeypatch.setattr(formula, "_PAIRS_AT_ONCE", 20)
    plain = Plain(seed)
    encoding = encode(plain.problem, "log")
    f, h = (np.array([plain.energy(s, mu, [0, 0]) for s in all_states(encoding.size)]) for mu in (0, 2))
    shape = (2,) * encoding.size
    w_f, w_g = (np.array([abs(np.diff(e.reshape(shape), axis=i)).max() for i in range(len(shape))]) for e in (f, h - f))
    assert WEIGHTS["vlm"](encoding) == w_f.max()
    assert WEIGHTS["momc"](encoding) == pytest.approx(w_f.max() / w_g[w_g > 0].min(initial=np.inf))
    assert WEIGHTS["moc"](encoding) == pytest.approx((w_f[w_g > 0] / w_g[w_g > 0]).max(initial=0))
    assert WEIGHTS["mqc"](encoding) == max(abs(np.diag(plain.q)).max(), abs(np.triu(plain.q + plain.q.T, 1)).max())


def test_random_picks_are_the_same_after_a_resume(tmp_path):
    keys = sweep({"random": TPE | {"optimizer": "random"}})
    run_here(keys, tmp_path / "whole")
    run_here(keys, out := tmp_path / "cut")
    (out / "points.jsonl").write_bytes(b"".join(records(out)[:5]))
    run_here(keys, out)
    assert_same_tables(out, tmp_path / "whole")
    assert alf_ray.export(out).mu.nunique() == 14


def test_cmaes_closes_in_and_resumes_there(tmp_path):
    search = TPE | {"optimizer": "cmaes", "trials": 60, "sweeps": [30, 60]}
    run_here(sweep({"cmaes": search}), tmp_path)
    run_here(sweep({"cmaes": search | {"trials": 72}, "random": search | {"optimizer": "random"}}), tmp_path)
    p = alf_ray.export(tmp_path).groupby("strategy").success_probability
    assert p.get_group("cmaes")[60:].mean() > 2 * p.get_group("random").mean()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strategies": {"a": {"kind": "alm", "optimizer": "random"}}}, "optimizer: needs `trials`"),
        ({"strategies": {"a": {"kind": "tpe", "trials": 3, "mu": [1, 2], "optimizer": "cmaes"}}}, "needs a range"),
        ({"instances": [{"generate": {"items": 9, "family": "asignment"}}]}, "Did you mean 'assignment'"),
        ({"instances": [{"generate": {"items": 9, "seed": [1, 1.5]}}]}, "generate.seed.1"),
        ({"instances": [{"generate": {"items": 9, "seed": [1, 2]}, "name": "a"}]}, "describe one instance"),
        ({"instances": [{"generate": {"items": 900, "family": "quadratic_assignment"}}]}, "over the limit"),
    ],
)
def test_mistakes(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run_here(sweep() | keys, tmp_path)
