"""dimod's own weight, which is the baseline of `fit`, in an experiment."""

import dimod

import alf_ray
from tests.support import run_here, small_experiment


def test_the_dimod_rule_gives_the_qubo_of_cqm_to_bqm(tmp_path):
    a, b, c = dimod.Binaries("abc")
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(3 * a - 4 * b + 7 * a * c + 20)
    model.add_constraint(a + b + c == 2)
    run_here(small_experiment({"d": {"kind": "rule", "rule": "dimod"}}, instances=[model]), tmp_path)

    mu = alf_ray.export(tmp_path).mu[0]
    expected, _ = dimod.cqm_to_bqm(model)
    assert alf_ray.to_qubo(model, mu).bqm == expected
