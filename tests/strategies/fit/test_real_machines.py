"""`fit` under the limits of a real machine: few bits, few calls, little time."""

import json
import signal

import dimod
import pytest
from dwave.samplers import TabuSampler

import alf_ray
from alf_ray import InputError, Problem
from benchmarks import families
from tests.processes import finish, run_cli, start_cli, wait_for_points
from tests.strategies.fit.results import FRESH_READS, assert_same_success_rate, only_row, reads_on_another_annealer

pytestmark = pytest.mark.slow

COVER = families.set_cover(45, 1, 3, 1)
ASSIGNMENT = families.assignment(15, 5, 3)


class CountedTabuSampler(TabuSampler):
    """A quick sampler without a schedule, which counts its calls."""

    def __init__(self):
        super().__init__()
        self.calls = 0

    def sample(self, bqm, num_reads=1, seed=None):
        self.calls += 1
        return super().sample(bqm, num_reads=num_reads, seed=seed, timeout=1)


def test_a_recipe_remembers_its_machine_and_keeps_its_success_rate_there(tmp_path):
    machine = {"coupling_bits": 6, "field_bits": 12}
    alf_ray.fit(ASSIGNMENT, sweeps=200, machine=machine, save_recipe=tmp_path / "r.json")
    recipe = alf_ray.Recipe.load(tmp_path / "r.json")
    row = only_row(recipe)
    qubo = recipe.qubo(ASSIGNMENT)
    assert max(abs(coupling) for coupling in qubo.bqm.spin.quadratic.values()) <= 31
    assert row.success_probability > 0.1

    reads = reads_on_another_annealer(qubo, 256)
    assert_same_success_rate(row, reads.feasible & (abs(reads.objective - row.optimum) <= 0.05 * row.optimum))


@pytest.mark.parametrize(
    ("calls", "models"),
    [
        (1, [ASSIGNMENT]),
        (5, [ASSIGNMENT]),
        (7, [ASSIGNMENT, families.assignment(15, 6, 3)]),
    ],
)
def test_the_calls_are_a_hard_limit(calls, models):
    sampler = CountedTabuSampler()
    recipe = alf_ray.fit(models, sampler=sampler, calls=calls, reads=8, points=70)
    assert 1 <= sampler.calls <= calls
    assert recipe.results.success_probability.min() > 0.1
    assert set(recipe.results.timing) == {"wall"}
    assert not recipe.qubo(ASSIGNMENT).schedule


def test_calls_are_spent_on_the_chain_strength(tmp_path):
    pytest.importorskip("dwave.system")
    problem = Problem.from_arrays(range(1, 9), [1] * 8, "=", 4, sense="max")
    sampler = "tests.strategies.test_options.annealer_on_a_chimera_graph"
    recipe = alf_ray.fit(
        problem, sampler=sampler, calls=6, sweeps=3, reads=16, points=40, epsilon=0, sweep_dir=tmp_path
    )

    on_sampler = alf_ray.export(tmp_path).query("engine != 'builtin/1'")
    assert len(on_sampler) == 5
    assert on_sampler.option_chain_strength.nunique() > 2
    assert recipe.qubo(problem).schedule["chain_strength"] in set(on_sampler.option_chain_strength)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"calls": 3}, "give a `sampler` too"),
        ({"calls": 3, "sampler": "dimod.ExactSolver"}, "one point takes 64 calls"),
        ({"machine": {"coupling_bit": 3}}, "Did you mean 'coupling_bits'"),
        ({"machine": {"field_bits": 1}}, "field_bits: should be greater"),
        ({"seconds": 0}, "seconds: should be greater"),
        ({"per": "column"}, "per: should be 'row' or 'kind'"),
    ],
)
def test_a_bad_limit_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        alf_ray.fit(COVER, **arguments)


def test_seconds_end_a_fit_with_the_best_so_far():
    with pytest.warns(UserWarning, match="cut short"):
        row = only_row(alf_ray.fit(ASSIGNMENT, seconds=1, points=100_000, sweeps=3000, epsilon=0, optimum=1))
    assert row.cut_short
    assert row.reads == FRESH_READS
    assert row.evaluations < 100_000


def test_ample_seconds_cut_nothing_short():
    assert not only_row(alf_ray.fit(ASSIGNMENT, seconds=1000, points=20)).cut_short


def test_ctrl_c_ends_a_fit_with_a_usable_recipe(tmp_path):
    model = tmp_path / "m.lp"
    recipe = tmp_path / "r.json"
    out = tmp_path / "out"
    model.write_text("max\n 3 a + 4 b + 5 c\nst\n 2 a + 3 b + 4 c <= 5\nbin\n a b c\nend")

    process = start_cli("fit", model, "--sweeps", 2_000_000, "--save-recipe", recipe, "--sweep-dir", out)
    wait_for_points(out, 2, process)
    process.send_signal(signal.SIGINT)
    text, _ = finish(process, code=130)
    assert "Cut short." in text
    assert only_row(alf_ray.Recipe.load(recipe)).cut_short

    qubo = tmp_path / "q.json"
    run_cli("qubo", model, "--recipe", recipe, "--machine", "{coupling_bits: 4}", "--output", qubo)
    bqm = dimod.BQM.from_serializable(json.loads(qubo.read_text()))
    assert sorted(bqm.spin.quadratic.values()) == [3, 4, 6]  # the weights' products, 6 : 8 : 12
