"""Overrides of keys that contain dots."""

import pytest

from alf_ray import InputError
from alf_ray._config.spec import load_experiment
from tests.processes import run_cli, write_yaml
from tests.support import small_experiment

LABELS = ["alm-1", "alm-1.5", "alm-1.5.2", "α 0.5", "v1.", ".x", "mu", "μ", "α=1.1", 2.5]


@pytest.mark.parametrize("label", LABELS)
def test_an_override_changes_only_the_strategy_with_that_label(label):
    keys = small_experiment({other: {"kind": "alm"} for other in LABELS})
    experiment = load_experiment(keys, {f"strategies.{label}.μ⁰": 2}).experiment

    expected = {str(other): [1] for other in LABELS}
    expected[str(label)] = [2]
    assert {name: strategy.mu0 for name, strategy in experiment.strategies.items()} == expected


def test_a_variable_with_a_dot_gets_its_step():
    keys = small_experiment(instances=[{"path": "model.lp", "step": {"flow.1": 0.5}}])
    overrides = {"instances.0.step.flow.1": 0.25, 'instances.0.step."flow.2"': 2}
    [entry] = load_experiment(keys, overrides).experiment.instances
    assert entry.step == {"flow.1": 0.25, "flow.2": 2}


def test_a_mistake_under_such_a_label_is_blamed_on_the_override(tmp_path):
    path = write_yaml(tmp_path / "e.yaml", small_experiment({"alm-1.5": {"kind": "alm"}}))
    with pytest.raises(InputError, match=r"^--set: strategies\.alm-1\.5\.mu0: should be above 0"):
        load_experiment(path, {"strategies.alm-1.5.mu0": 0})


def test_the_command_takes_dotted_and_quoted_labels(tmp_path):
    path = write_yaml(tmp_path / "e.yaml", small_experiment({"grid-1.5": {"kind": "grid", "mu": 1}}))
    options = ["--set", "strategies.grid-1.5.mu=[1, 2, 3]", "--set", 'strategies."mu=2.5"={kind: grid, mu: [2.5, 4]}']
    output, _ = run_cli("run", path, "--out", tmp_path / "out", "--dry-run", *options)
    assert "5 points" in output
