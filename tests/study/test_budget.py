import shutil

import pytest

import alf_ray
from alf_ray import InputError, Setting
from alf_ray._driver.drive import failures
from alf_ray._driver.progress import Reporter
from tests.driver.test_dispatch import use_pool
from tests.support import EVERY_KIND, TPE, assert_same_tables, records, run_here, sweep


def endless(study):
    while True:
        yield [Setting(study.rng.uniform(0.1, 2), 20, sweeps=study.rng.integers(5, 90)) for _ in range(3)]


STRATEGIES = EVERY_KIND | {
    "grid": {"kind": "grid", "mu": [0.2, 0.5, 1, 2, 4], "lambda": [0, 10, 20, 30], "sweeps": [20, 200]},
    "random": TPE | {"trials": 99, "optimizer": "random", "sweeps": {"low": 10, "high": 200}},
    "tpe": TPE | {"trials": 99},
    "auto": {"kind": "auto", "sweeps": [30, 60]},
    "fit": {"kind": "fit"},
    "endless": {"kind": "custom", "function": endless},
}
REPRODUCIBLE = list(STRATEGIES.keys() - {"tpe", "alm-tpe"})


@pytest.fixture(scope="module", params=[{"sweeps": 20_000}, {"points": 11}], ids=["sweeps", "points"])
def unbroken(request, tmp_path_factory):
    keys = sweep(STRATEGIES, budget=request.param)
    folder = tmp_path_factory.mktemp("budget")
    assert not failures(run_here(keys, folder))
    return keys, folder


def assert_kept_to(budget, folder):
    [(unit, limit)] = budget.items()
    studies = alf_ray.export(folder, "strategies").set_index("strategy")
    assert (studies[f"cost_{unit}"] <= limit).all() and studies.feasibility.notna().all()
    assert (studies[f"cost_{unit}"][["grid", "random", "tpe", "endless"]] > 0.7 * limit).all()


def test_no_study_passes_it_and_each_recommends(unbroken):
    assert_kept_to(unbroken[0]["budget"], unbroken[1])
    points = alf_ray.export(unbroken[1]).groupby("strategy")
    assert points.get_group("grid").mu.nunique() > 2  # not just the first of its values
    assert set(points.get_group("auto").sweeps) == {30, 60}


@pytest.mark.parametrize("share", [0.15, 0.5, 0.8])
def test_a_resume_on_more_cores_spends_it_alike(tmp_path, monkeypatch, unbroken, share):
    keys, whole = unbroken
    folder = shutil.copytree(whole, tmp_path / "out", ignore=shutil.ignore_patterns("studies.jsonl"))
    (folder / "points.jsonl").write_bytes(b"".join(records(whole)[: int(share * len(records(whole)))]))
    use_pool(monkeypatch, 9)
    run_here(keys, folder)
    assert_same_tables(folder, whole, REPRODUCIBLE)
    assert_kept_to(keys["budget"], folder)


def test_mistakes(tmp_path, unbroken):
    with pytest.raises(InputError, match="budget.* cannot be compared"):
        run_here(unbroken[0] | {"budget": {"points": 12}}, unbroken[1])
    with pytest.raises(InputError, match="budget.sweeps: its sampler has no sweeps"):
        run_here(sweep(budget={"sweeps": 9}, sampler={"class": "dwave.samplers.TabuSampler"}), tmp_path)
    assert "too small for its first point" in failures(run_here(sweep(budget={"sweeps": 9}), tmp_path))


def test_progress_counts_no_more_points_than_it_allows(tmp_path, monkeypatch):
    totals = []
    monkeypatch.setattr(Reporter, "points", lambda _, stored, done, left, cores: totals.append(stored + done + left))
    run_here(sweep({"grid": STRATEGIES["grid"]}, budget={"points": 11}), tmp_path)
    assert max(totals) == 11
