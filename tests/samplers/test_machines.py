"""Samplers that stand for real machines. D-Wave's mock needs no network."""

import dimod
import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._driver.experiment_file import dry_run
from alf_ray._driver.options import Options
from tests.processes import cli
from tests.support import SIX, records, run_here, sweep

PICK = Problem.from_arrays([3, 4, 9, 1], [1, 1, 1, 1], "=", 2, sense="max")
MOCK = {
    "class": "dwave.system.testing.MockDWaveSampler",
    "init": {"topology_type": "chimera", "topology_shape": [2, 2, 4]},
}
GRID = {"grid": {"kind": "grid", "mu": [20, 40], "lambda": [0, 1]}}


@pytest.fixture
def system():
    return pytest.importorskip("dwave.system")


@pytest.mark.parametrize("init", [{"child_sampler": MOCK}, [MOCK]])
def test_nested_construction_and_the_machines_own_clock(tmp_path, system, init):
    sampler = {"kind": "dimod", "class": "dwave.system.EmbeddingComposite", "init": init, "reads": 10}
    run_here(sweep(GRID, instances=[PICK], sampler=sampler | {"options": {"chain_strength": 50}}), tmp_path)
    points = alf_ray.export(tmp_path)
    reported = system.testing.MockDWaveSampler().sample_ising({0: 1}, {}).info["timing"]["qpu_access_time"]
    assert set(points.timing) == {"qpu_access_time"} and points.tte_seconds.notna().any()
    assert list(points.seconds_per_read) == pytest.approx([reported / 1e6 / 10] * 4)


def test_an_object_with_split_calls_that_the_dry_run_counts(tmp_path, system):
    from dwave.system.testing import MockDWaveSampler

    asked = []

    class Small(MockDWaveSampler):
        def sample(self, bqm, **keys):
            asked.append(keys["num_reads"])
            return super().sample(bqm, **keys)

    machine = Small(**MOCK["init"])
    machine.properties["num_reads_range"] = [1, 4]
    keys = sweep(GRID, instances=[PICK], sampler={"class": system.EmbeddingComposite(machine), "reads": 10})
    promised = dry_run(keys, tmp_path, None, Options()).calls
    points = alf_ray.run(keys, tmp_path, report=False, progress=False)
    assert set(points.reads) == {10} and asked[:3] == [3, 3, 4] and max(asked) == 4
    assert 4 * 3 + 10 <= len(asked) <= promised == 4 * 3 + 3 * 10
    (tmp_path / "points.jsonl").write_bytes(records(tmp_path)[0])
    with pytest.raises(InputError, match="Make the same call again"):
        alf_ray.resume(tmp_path)
    with pytest.raises(InputError, match="cannot be sent to a cluster"):
        alf_ray.run(keys, tmp_path, address="auto")


def exact():
    return dimod.TruncateComposite(dimod.ExactSolver(), 1)


@pytest.mark.parametrize(
    "sampler", [exact(), exact, lambda: exact(), dimod.ExactSolver, "tests.dimod_samplers.factory"]
)
def test_objects_factories_and_classes(sampler):
    tuned = alf_ray.tune(PICK, sampler=sampler, reads=2)
    assert (tuned.best_objective, tuned.reads, tuned.timing) == (13, 8, "wall") and "seconds" in tuned._repr_html_()
    assert alf_ray.fit(PICK, sampler=sampler, reads=2, points=8).best_objective == 13


def test_tune_command_with_a_sampler_that_has_no_sweeps(tmp_path):
    (tmp_path / "six.txt").write_text(SIX)
    sampler = "{class: dwave.samplers.TabuSampler, options: {timeout: 1}}"
    out = cli("tune", tmp_path / "six.txt", "--reads", 3, "--sampler", sampler)[0]
    assert "of 12 fresh reads" in out and "s of wall time" in out and "sweeps" not in out


def test_no_call_is_longer_than_the_qpu_allows(system):
    from dwave.system.testing import MockDWaveSampler

    asked = []

    class Brief(MockDWaveSampler):
        def sample(self, bqm, **keys):
            asked.append(keys["num_reads"])
            assert 1000 + keys["num_reads"] * keys["annealing_time"] <= 50_000
            return super().sample(bqm, **keys)

    machine = Brief(**MOCK["init"])
    machine.properties["problem_run_duration_range"] = [0, 50_000]
    sampler = {"class": system.EmbeddingComposite(machine), "options": {"annealing_time": 2000}}
    assert alf_ray.fit(PICK, sampler=sampler, reads=8, points=8).results.reads[0] == 64 > max(asked) > 8
    machine.properties["problem_run_duration_range"], before = [0, 2500], len(asked)
    with pytest.raises(InputError, match="one read takes longer"):
        alf_ray.fit(PICK, sampler=sampler)
    assert len(asked) == before


def test_fitted_sweeps_are_multiples_of_the_sweeps_per_beta(tmp_path):
    sampler = {"class": "dwave.samplers.SimulatedAnnealingSampler", "options": {"num_sweeps_per_beta": 7}}
    run_here(sweep({"fit": {"kind": "fit", "points": 30}} | GRID, instances=[PICK], sampler=sampler), tmp_path)
    sweeps = alf_ray.export(tmp_path).sweeps
    assert sweeps.nunique() > 2 and not (sweeps % 7).any() and alf_ray.export(tmp_path, "failures").empty
    with pytest.raises(InputError, match="multiple of num_sweeps_per_beta, 7"):
        alf_ray.fit(PICK, sampler=sampler, sweeps=100)
