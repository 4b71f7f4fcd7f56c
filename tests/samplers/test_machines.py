"""Samplers that stand for real machines. D-Wave's mock needs no network."""

import dimod
import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._driver.experiment_file import dry_run
from alf_ray._driver.options import RunOptions
from tests.processes import run_cli
from tests.support import SIX_ITEM_KNAPSACK, record_lines, run_here, small_experiment

PICK = Problem.from_arrays([3, 4, 9, 1], [1, 1, 1, 1], "=", 2, sense="max")
MOCK = {
    "class": "dwave.system.testing.MockDWaveSampler",
    "init": {"topology_type": "chimera", "topology_shape": [2, 2, 4]},
}
GRID = {"grid": {"kind": "grid", "mu": [20, 40], "lambda": [0, 1]}}


@pytest.fixture
def system():
    """Return the package `dwave.system`, with its mock sampler loaded."""
    pytest.importorskip("dwave.system.testing")
    return pytest.importorskip("dwave.system")


def recording_machine(system):
    """Return a mock QPU, and a list to which each of its calls adds its keywords."""
    calls = []

    class RecordingSampler(system.testing.MockDWaveSampler):
        def sample(self, bqm, **keywords):
            calls.append(keywords)
            return super().sample(bqm, **keywords)

    return RecordingSampler(**MOCK["init"]), calls


@pytest.mark.parametrize("init", [{"child_sampler": MOCK}, [MOCK]])
def test_nested_construction_and_the_machines_own_clock(tmp_path, system, init):
    sampler = {
        "kind": "dimod",
        "class": "dwave.system.EmbeddingComposite",
        "init": init,
        "reads": 10,
        "options": {"chain_strength": 50},
    }
    run_here(small_experiment(GRID, instances=[PICK], sampler=sampler), tmp_path)

    points = alf_ray.export(tmp_path)
    any_samples = system.testing.MockDWaveSampler().sample_ising({0: 1}, {})
    seconds_per_call = any_samples.info["timing"]["qpu_access_time"] / 1e6
    assert set(points.timing) == {"qpu_access_time"}
    assert points.tte_seconds.notna().any()
    assert list(points.seconds_per_read) == pytest.approx([seconds_per_call / 10] * 4)


def test_an_object_with_split_calls_that_the_dry_run_counts(tmp_path, system):
    machine, calls = recording_machine(system)
    machine.properties["num_reads_range"] = [1, 4]
    experiment = small_experiment(
        GRID, instances=[PICK], sampler={"class": system.EmbeddingComposite(machine), "reads": 10}
    )

    promised_calls = dry_run(experiment, tmp_path, None, RunOptions()).calls
    points = alf_ray.run(experiment, tmp_path, report=False, progress=False)

    read_counts = [call["num_reads"] for call in calls]
    assert set(points.reads) == {10}
    assert read_counts[:3] == [3, 3, 4]
    assert max(read_counts) == 4
    assert promised_calls == 4 * 3 + 3 * 10
    assert 4 * 3 + 10 <= len(calls) <= promised_calls

    # The object exists only in this process, so neither the folder alone nor a cluster can finish the experiment.
    first_record = record_lines(tmp_path)[0]
    (tmp_path / "points.jsonl").write_bytes(first_record)
    with pytest.raises(InputError, match="Make the same call again"):
        alf_ray.resume(tmp_path)
    with pytest.raises(InputError, match="cannot be sent to a cluster"):
        alf_ray.run(experiment, tmp_path, address="auto")


def exact_sampler():
    return dimod.TruncateComposite(dimod.ExactSolver(), 1)


@pytest.mark.parametrize(
    "sampler",
    [exact_sampler(), exact_sampler, lambda: exact_sampler(), dimod.ExactSolver, "tests.dimod_samplers.factory"],
    ids=["object", "function", "lambda", "class", "import path"],
)
def test_tune_and_fit_take_a_sampler_in_any_form(sampler):
    tuned = alf_ray.tune(PICK, sampler=sampler, reads=2)
    assert tuned.best_objective == 13
    assert tuned.reads == 8
    assert tuned.timing == "wall"
    assert "seconds" in tuned._repr_html_()
    assert alf_ray.fit(PICK, sampler=sampler, reads=2, points=8).best_objective == 13


def test_tune_command_with_a_sampler_that_has_no_sweeps(tmp_path):
    (tmp_path / "six.txt").write_text(SIX_ITEM_KNAPSACK)
    sampler = "{class: dwave.samplers.TabuSampler, options: {timeout: 1}}"
    printed = run_cli("tune", tmp_path / "six.txt", "--reads", 3, "--sampler", sampler).stdout
    assert "of 12 fresh reads" in printed
    assert "s of wall time" in printed
    assert "sweeps" not in printed


def test_no_call_is_longer_than_the_qpu_allows(system):
    machine, calls = recording_machine(system)
    machine.properties["problem_run_duration_range"] = [0, 50_000]
    sampler = {"class": system.EmbeddingComposite(machine), "options": {"annealing_time": 2000}}

    assert alf_ray.fit(PICK, sampler=sampler, reads=8, points=8).results.reads[0] == 64
    assert 8 < max(call["num_reads"] for call in calls) < 64
    for call in calls:
        assert 1000 + call["num_reads"] * call["annealing_time"] <= 50_000

    calls.clear()
    machine.properties["problem_run_duration_range"] = [0, 2500]
    with pytest.raises(InputError, match="one read takes longer"):
        alf_ray.fit(PICK, sampler=sampler)
    assert not calls


def test_fitted_sweeps_are_multiples_of_the_sweeps_per_beta(tmp_path):
    sampler = {"class": "dwave.samplers.SimulatedAnnealingSampler", "options": {"num_sweeps_per_beta": 7}}
    strategies = {"fit": {"kind": "fit", "points": 30}} | GRID
    run_here(small_experiment(strategies, instances=[PICK], sampler=sampler), tmp_path)

    sweeps = alf_ray.export(tmp_path).sweeps
    assert sweeps.nunique() > 2
    assert (sweeps % 7 == 0).all()
    assert alf_ray.export(tmp_path, "failures").empty
    with pytest.raises(InputError, match="multiple of num_sweeps_per_beta, 7"):
        alf_ray.fit(PICK, sampler=sampler, sweeps=100)
