"""What `run --dry-run` counts and estimates."""

import pytest

from alf_ray._driver.experiment_file import dry_run
from alf_ray._driver.options import RunOptions
from tests.support import small_experiment


@pytest.mark.parametrize("read_length", [{}, {"sweeps": 30}], ids=["opens with one point", "opens with several"])
def test_a_dry_run_estimates_an_experiment_with_fit(tmp_path, read_length):
    experiment = small_experiment({"fit": {"kind": "fit", "points": 20} | read_length})
    estimate = dry_run(experiment, tmp_path / "out", None, RunOptions())
    assert estimate.missing == 20
    assert 0 < estimate.cpu_seconds < estimate.seconds
    assert not (tmp_path / "out").exists()
