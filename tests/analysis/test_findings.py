import math
import re

import pytest

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.findings import find
from alf_ray._analysis.results import Results
from alf_ray._store.records import encode
from alf_ray._store.store import Store
from tests.support import run_here, sweep


def test_headline_is_not_the_luckiest_of_the_fresh_measurements(tmp_path):
    results = run_here(sweep({"one": {"kind": "grid", "mu": 3, "lambda": 20, "repeats": 12}}), tmp_path)
    fresh = [fresh_reads.fresh(results, study) for study in results.studies]
    best = find(results, "generated_30_50_3").best
    assert best.request.fresh and best.entry not in [point.entry for point in fresh]
    assert best.request.study == results.best(fresh).request.study


def test_findings(tmp_path):
    def finding(name, strategy, epsilon=None):
        run_here(sweep({"grid": strategy}), tmp_path / name)
        return find(Results(Store(tmp_path / name), epsilon), "generated_30_50_3")

    unreached = finding("a", {"kind": "grid", "mu": [0.01, 0.3], "lambda": [0, 20]})
    assert unreached.best.request.fresh and unreached.penalty.request.fresh
    [bound] = re.findall(r"at least ([\d.]+)×. This is a lower bound", unreached.details[1])
    unlucky = 60 * math.log(0.01) / (math.log(0.025) / 16)  # the least TTε that 0 successes in 16 reads allow
    assert float(bound) == pytest.approx(unlucky / unreached.best.score.tte_sweeps_high, 0.01)
    assert any("edge: try λ above 20" in flag for flag in unreached.flags)
    easy = finding("b", {"kind": "grid", "mu": [1, 2, 3], "lambda": [200, 300]}, epsilon=1)
    assert any("6 points of grid tie at p = 1" in flag and "fewer sweeps" in flag for flag in easy.flags)
    hopeless = finding("c", {"kind": "grid", "mu": 0})
    assert "No setting" in hopeless.headline and "violated: capacity" in hopeless.flags[0]


def test_a_choice_that_the_penalty_overtakes_is_flagged(tmp_path):
    """The search's reads of two points are swapped, so that it picks the one that is worse on fresh seeds."""
    keys = sweep({"grid": {"kind": "grid", "mu": 1, "lambda": [0, 400]}}, fresh_reads=200, epsilon=0.3)
    honest = run_here(keys, tmp_path)
    assert not any("clearly faster" in flag for flag in find(honest, "generated_30_50_3").flags)
    log = honest.store.log
    penalty, other = log.load(log.entries(honest.studies[0]))
    (tmp_path / "points.jsonl").write_bytes(encode(penalty.request, other.reads) + encode(other.request, penalty.reads))
    [flag] = find(run_here(keys, tmp_path), "generated_30_50_3").flags
    assert "μ=1 λ=0 is clearly faster" in flag
