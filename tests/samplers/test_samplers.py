import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import Dimod
from tests.support import EVERY_KIND, run_here, sweep, untimed

SAMPLERS = {
    "builtin": {"sweeps": 30},
    "neal": {"kind": "dimod", "class": "dwave.samplers.SimulatedAnnealingSampler", "sweeps": 30},
    "openjij": {"kind": "dimod", "class": "openjij.SASampler", "sweeps": 30},
    "tabu": {"kind": "dimod", "class": "dwave.samplers.TabuSampler", "options": {"timeout": 1}},
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_every_strategy_runs_through_the_sampler(tmp_path, name):
    keys = sweep(EVERY_KIND, sampler=SAMPLERS[name] | {"reads": 4}, fresh_reads=4)
    run_here(keys, tmp_path / "a")
    points, reads = alf_ray.export(tmp_path / "a"), alf_ray.export(tmp_path / "a", "reads")
    assert set(points.strategy) == set(EVERY_KIND) and (points.reads == 4).all()
    assert points.tte_seconds.notna().any()
    assert reads.groupby(["strategy", "trial", "step"]).objective.nunique().max() > 1  # reads are not copies
    if name == "tabu":  # no sweeps, so it is ranked by seconds
        assert points.tte_sweeps.isna().all() and points.sweeps.isna().all()
        grid = alf_ray.export(tmp_path / "a", "strategies").set_index("strategy").loc["grid"]
        assert grid.search_tte_seconds == points[points.strategy == "grid"].tte_seconds.min()
    else:
        run_here(keys | {"strategies": {"grid": EVERY_KIND["grid"]}}, tmp_path / "b")
        assert untimed(tmp_path / "a", "reads", ["grid"]).objective.equals(untimed(tmp_path / "b", "reads").objective)


@pytest.mark.parametrize("path", ["tests.dimod_samplers.Awkward", "dimod.ExactSolver"])
def test_variable_order_spins_and_aggregation(path):
    encoding = encode(Problem.from_arrays([3, 4, 9, 1], [2, 3, 4, 4], "<=", 6, sense="max"), "log")
    reads = Dimod.model_validate({"class": path}).evaluate(encoding, Setting(100, (0,), None), 7, 0)
    assert list(reads.objective) == [12] * 7 and reads.feasible.all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sampler": {"kind": "dimod", "class": "nowhere.Sampler"}}, "cannot import nowhere.Sampler"),
        ({"sampler": {"kind": "dimod", "class": "os.getcwd"}}, "not a dimod sampler"),
        ({"sampler": SAMPLERS["tabu"] | {"options": {"timout": 1}}}, "Did you mean 'timeout'"),
        ({"sampler": SAMPLERS["tabu"] | {"sweeps": 5}}, "takes no number of sweeps"),
        ({"sampler": SAMPLERS["neal"], "formulation": {"slack": "none"}}, "not a QUBO"),
    ],
)
def test_unusable_sampler_is_refused_before_any_work(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run_here(sweep(**keys), tmp_path / "out")
    assert not (tmp_path / "out").exists()
