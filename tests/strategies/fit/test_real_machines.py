"""`fit` off the instance and on a real machine: rules alone, few bits, few calls, little time."""

import json
import signal

import dimod
import numpy as np
import pytest
from dwave.samplers import SimulatedAnnealingSampler, TabuSampler
from scipy import stats

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._model.generators.families import one_of_each
from alf_ray._model.problem import over_bits
from alf_ray._qubo.expansion import Coefficients
from alf_ray._qubo.machine import Machine
from alf_ray._qubo.presolve import presolve, split
from alf_ray._qubo.rule import KindRule, Rule
from alf_ray._strategies.fit.combining import combined
from alf_ray._strategies.fit.scales import scales_of
from alf_ray._strategies.fit.scorer import Scorer
from benchmarks import families
from tests.processes import cli, finish, start, wait_for_points
from tests.support import GRID, all_states, prove_optimum, run_here, sweep

pytestmark = pytest.mark.slow
COVER, ASSIGNMENT = families.cover(45, 1, 3, 1), families.assignment(15, 5, 3)
FEW_BITS = {"coupling_bits": 6, "field_bits": 12}


def figures(recipe):
    [row] = recipe.results.itertuples()
    return row


def share_within(qubo, optimum, sampler=None):
    samples = (sampler or SimulatedAnnealingSampler()).sample(qubo.bqm, num_reads=256, seed=1, **qubo.schedule)
    reads = qubo.decode(samples)
    return (reads.feasible & (abs(reads.objective - optimum) <= 0.05 * optimum)).mean()


def test_a_memorised_solution_is_told_of_and_a_rule_holds_none(tmp_path):
    with pytest.warns(UserWarning, match="one solution that the search had already found"):
        rows = figures(alf_ray.fit(COVER, sweeps=200))
    assert rows.memorised and rows.success_probability > rows.rule_success_probability
    recipe = alf_ray.fit(COVER, sweeps=200, per="kind", save_recipe=tmp_path / "r.json")
    assert not figures(recipe).memorised and figures(recipe).rule_tte_sweeps_low == figures(recipe).tte_sweeps_low
    saved = json.loads((tmp_path / "r.json").read_text())
    (tmp_path / "r.json").write_text(json.dumps(saved | {"instances": []}))
    by_rule = alf_ray.Recipe.load(tmp_path / "r.json").qubo(COVER)
    assert by_rule.source == "rule" and by_rule.bqm.is_almost_equal(recipe.qubo(COVER).bqm, places=3)


def test_a_rule_learns_its_trend_with_size():
    sizes = [20, 40, 80, 160] * 2
    scorers = [Scorer(scales_of(families.knapsacks(n, 0)), 0.05, True) for n in sizes]
    rules = [[Rule({"<= general": KindRule("drop", 0.2, 1, 0.5 * np.log(n))}, 0, 1 / n, 0.01 / n, n**2)] for n in sizes]
    larger = combined(scorers, rules).at(320)
    assert 2 * 160**2 < larger.sweeps < 320**2  # a trend stays a little nearer to the usual one
    assert 0.5 * np.log(160) < larger.kinds["<= general"].margin < 0.5 * np.log(320)
    assert larger.hot < 1 / 160 and larger.kinds["<= general"].mu == pytest.approx(0.2)


@pytest.mark.parametrize("direction", [1, -1])
def test_splitting_keeps_the_feasible_set(direction):
    rows = direction * np.array([[3, 4, 5, -8, 0], [1, 1, 1, 0, -99], [1, 1, 0, -1, 0]])
    problem = Problem.from_arrays(np.ones(5), rows, "<=" if direction > 0 else ">=", [0, 0, 0])
    x = all_states(5)
    assert len(split(problem).constraints) == 3 + 6
    assert list(split(problem).violated(x).any(axis=1)) == list(problem.violated(x).any(axis=1))


@pytest.mark.parametrize("seed", range(30))
def test_presolve_keeps_the_feasible_set_and_its_objectives(seed):
    random = np.random.default_rng(seed)
    values = random.integers(20, 60, (16, 16)) / random.choice([1, 7])
    rows, columns = (part.toarray() for part in one_of_each(4, 4))
    groups = [np.vstack([rows, columns]), columns, 3 * rows[:3]][seed % 3]
    capacity = random.integers(1, 9, 16) * (random.random(16) < 0.3) - 99 * np.eye(16)[seed % 16]
    bounds = [*groups.max(axis=1), random.integers(0, 2) * 5]
    relations = ["="] * len(groups) + ["<="]
    problem = Problem.from_arrays(values, np.vstack([groups, capacity]), relations, bounds, offset=3)
    found, x = presolve(problem), all_states(16)
    bare, feasible = over_bits(found), ~problem.violated(x).any(axis=1)
    assert found.quadratic.power(2).sum() < problem.quadratic.power(2).sum() * 0.6
    assert abs(found.matrix).max() < 99 or capacity.clip(0).sum() <= bounds[-1]  # a row that always holds stays
    assert (~bare.violated(bare.values(x)).any(axis=0) == feasible).all()
    assert bare.objective(x[feasible]) == pytest.approx(problem.objective(x[feasible]))


def test_fixed_charges(tmp_path):
    problem = families.facilities(12, 7, 5)
    recipe = alf_ray.fit(problem, sweeps=500, save_recipe=tmp_path / "r.json", sweep_dir=tmp_path / "out")
    qubo = alf_ray.Recipe.load(tmp_path / "r.json").qubo(problem)
    assert figures(recipe).success_probability > 0.1 and share_within(qubo, prove_optimum(problem)) > 0.1
    [closed] = qubo.decode({name: int(i % 5 == 0 and i < 60) for i, name in enumerate(problem.variables)}).violated
    assert closed == ["c12"] and len(alf_ray.export(tmp_path / "out", "reads"))


@pytest.mark.parametrize(
    "bits", [FEW_BITS, {"coupling_bits": 4}, {"field_bits": 5}, {"coupling_bits": 8, "field_bits": 8}]
)
def test_a_qubo_fits_the_machines_bits(bits):
    exact, held = (alf_ray.to_qubo(ASSIGNMENT, 9, 3, slack="drop", machine=one) for one in (None, bits))
    fields, (_, _, couplings), _ = held.bqm.change_vartype("SPIN", inplace=False).to_numpy_vectors()
    limits = [2 ** (bits.get(key, 64) - 1) - 1 for key in ("coupling_bits", "field_bits")]
    filled = [abs(part).max() / limit for part, limit in zip((couplings, fields), limits, strict=True)]
    assert not (fields % 1).any() and not (couplings % 1).any() and 0.85 < max(filled) <= 1
    scale = exact.schedule["beta_range"][0] / held.schedule["beta_range"][0]
    for (u, v), bias in exact.bqm.quadratic.items():
        assert abs(held.bqm.get_quadratic(u, v, 0) - scale * bias) <= 2.001  # half a unit of the Ising form


def test_the_couplings_errors_are_cancelled_in_the_fields():
    random = np.random.default_rng(0)
    problem = Problem.from_arrays(np.triu(random.integers(0, 100, (100, 100))), [1] * 100, "=", 4)
    exact, held = (alf_ray.to_qubo(problem, 300, machine=one) for one in (None, {"coupling_bits": 5}))
    scale = exact.schedule["beta_range"][0] / held.schedule["beta_range"][0]
    plain = exact.bqm.change_vartype("SPIN", inplace=False)
    plain = dimod.BQM(
        *({k: round(scale * v) for k, v in part.items()} for part in (plain.linear, plain.quadratic)), "SPIN"
    )
    samples = np.array([random.permutation(100) < 4 for _ in range(200)], np.int8), problem.variables
    errors = [bqm.energies(samples) - scale * exact.bqm.energies(samples) for bqm in (held.bqm, plain.binary)]
    assert errors[0].std() < errors[1].std() / 2


def test_a_scale_is_chosen_at_which_the_penalties_are_whole():
    problem = families.independent_set(100, 0, degree=30)
    exact, held = (
        alf_ray.to_qubo(problem, 2, slack="lean", machine=one) for one in (None, {"field_bits": 8, "coupling_bits": 8})
    )
    scale = exact.schedule["beta_range"][0] / held.schedule["beta_range"][0]
    assert set(held.bqm.spin.quadratic.values()) == {round(scale / 2)} and scale / 2 == pytest.approx(
        round(scale / 2), rel=0.01
    )


def test_noise_is_a_share_of_the_largest_coupling_and_spares_zeros():
    places = np.arange(400)
    ising = Coefficients(places % 2.0, places[:-1], places[1:], np.where(places[:-1], 1.0, 50.0), 0.0)
    noisy = Machine(noise=0.01).disturbed(ising.substituted(2, -1), 1).bqm().spin
    changes = np.array([noisy.linear[i] - i % 2 for i in range(400)])
    assert changes[::2] == pytest.approx(0, abs=1e-9) and changes[1::2].std() == pytest.approx(0.5, rel=0.2)


def test_a_recipe_remembers_its_machine_and_keeps_its_promise_there(tmp_path):
    alf_ray.fit(ASSIGNMENT, sweeps=200, machine=FEW_BITS, save_recipe=tmp_path / "r.json")
    recipe = alf_ray.Recipe.load(tmp_path / "r.json")
    qubo, row = recipe.qubo(ASSIGNMENT), figures(recipe)
    assert max(map(abs, qubo.bqm.spin.quadratic.values())) <= 31 and row.success_probability > 0.1
    counts = [(round(n * p), n) for p, n in [(row.success_probability, 512), (share_within(qubo, row.optimum), 256)]]
    assert stats.fisher_exact([[hits, n - hits] for hits, n in counts]).pvalue > 1e-3


@pytest.mark.parametrize("sampler", [{}, {"class": "dwave.samplers.SimulatedAnnealingSampler"}])
def test_any_strategy_and_sampler_feels_the_machine(tmp_path, sampler):
    best = []
    for name, machine in [("fine", {"coupling_bits": 20}), ("coarse", {"field_bits": 2}), ("noisy", {"noise": 1})]:
        run_here(
            sweep({"grid": GRID}, sampler=sampler | {"reads": 70, "sweeps": 60, "machine": machine}), tmp_path / name
        )
        best.append(alf_ray.export(tmp_path / name).success_probability.max())
    assert best[0] > 0.1 and max(best[1:]) < best[0] / 2


class Counted(TabuSampler):
    def __init__(self):
        super().__init__()
        self.calls = 0

    def sample(self, bqm, num_reads=1, seed=None):
        self.calls += 1
        return super().sample(bqm, num_reads=num_reads, seed=seed, timeout=1)


@pytest.mark.parametrize(
    ("calls", "models"), [(1, [ASSIGNMENT]), (5, [ASSIGNMENT]), (7, [ASSIGNMENT, families.assignment(15, 6, 3)])]
)
def test_the_calls_are_a_hard_limit(calls, models):
    sampler = Counted()
    recipe = alf_ray.fit(models, sampler=sampler, calls=calls, reads=8, points=70)
    assert 1 <= sampler.calls <= calls and recipe.results.success_probability.min() > 0.1
    assert set(recipe.results.timing) == {"wall"} and not recipe.qubo(ASSIGNMENT).schedule


def test_calls_are_spent_on_the_chain_strength(tmp_path):
    pytest.importorskip("dwave.system")
    problem = Problem.from_arrays(range(1, 9), [1] * 8, "=", 4, sense="max")
    keys = {"sampler": "tests.strategies.test_options.embedded", "sweeps": 3, "reads": 16, "points": 40, "epsilon": 0}
    recipe = alf_ray.fit(problem, calls=6, **keys, sweep_dir=tmp_path)
    points = alf_ray.export(tmp_path).query("engine != 'builtin/1'")
    assert len(points) == 5 and points.option_chain_strength.nunique() > 2
    assert recipe.qubo(problem).schedule["chain_strength"] in set(points.option_chain_strength)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"calls": 3}, "give a `sampler` too"),
        ({"calls": 3, "sampler": "dimod.ExactSolver"}, "one point takes 64 calls"),
        ({"machine": {"coupling_bit": 3}}, "Did you mean 'coupling_bits'"),
        ({"machine": {"field_bits": 1}}, "field_bits: should be greater"),
        ({"seconds": 0}, "seconds: should be greater"),
        ({"per": "column"}, "per: should be 'row' or 'kind'"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(InputError, match=message):
        alf_ray.fit(COVER, **keys)


def test_seconds_end_it_with_the_best_so_far():
    with pytest.warns(UserWarning, match="cut short"):
        row = figures(alf_ray.fit(ASSIGNMENT, seconds=1, points=100_000, sweeps=3000, epsilon=0, optimum=1))
    assert row.cut_short and row.reads == 512 and row.evaluations < 100_000
    assert not figures(alf_ray.fit(ASSIGNMENT, seconds=1000, points=20)).cut_short


def test_ctrl_c_ends_it_with_the_best_so_far(tmp_path):
    model = tmp_path / "m.lp"
    model.write_text("max\n 3 a + 4 b + 5 c\nst\n 2 a + 3 b + 4 c <= 5\nbin\n a b c\nend")
    process = start(
        "fit", model, "--sweeps", 2_000_000, "--save-recipe", tmp_path / "r.json", "--sweep-dir", tmp_path / "out"
    )
    wait_for_points(tmp_path / "out", 2, process)
    process.send_signal(signal.SIGINT)
    assert "Cut short." in finish(process, code=130)[0]
    assert figures(alf_ray.Recipe.load(tmp_path / "r.json")).cut_short
    cli(
        "qubo",
        model,
        "--recipe",
        tmp_path / "r.json",
        "--machine",
        "{coupling_bits: 4}",
        "--output",
        tmp_path / "q.json",
    )
    bqm = dimod.BQM.from_serializable(json.loads((tmp_path / "q.json").read_text()))
    assert sorted(bqm.spin.quadratic.values()) == [3, 4, 6]  # the weights' products, 6 : 8 : 12
