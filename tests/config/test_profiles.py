"""Profiles take passwords from the environment only, and never show them."""

import pytest

from alf_ray import InputError
from alf_ray._config.profile import expand_placeholders, load_profile
from tests.processes import ROOT

CLUSTER_PROFILE = ROOT / "conf/cluster.yaml"


@pytest.fixture
def environment(monkeypatch):
    """Set each variable that the cluster profile needs, and return the means to change them."""
    for name in ("PGUSER", "PGHOST", "PGPORT", "PGDATABASE", "MLFLOW_TRACKING_URI"):
        monkeypatch.setenv(name, "x")
    monkeypatch.setenv("PGPASSWORD", "p@ss/word")
    return monkeypatch


def test_the_local_profile_needs_no_variables():
    assert load_profile(ROOT / "conf/local.yaml").ray.address == "local"


def test_a_variable_that_is_not_set_is_named(environment):
    environment.delenv("PGPASSWORD")
    with pytest.raises(InputError, match="PGPASSWORD, which is not set"):
        load_profile(CLUSTER_PROFILE)


def test_a_password_is_escaped_in_its_address(environment):
    profile = load_profile(CLUSTER_PROFILE)
    assert expand_placeholders(profile.optuna.storage) == "postgresql+psycopg://x:p%40ss%2Fword@x:x/x"


def test_a_password_is_scrubbed_from_messages_whether_escaped_or_not(environment):
    profile = load_profile(CLUSTER_PROFILE)
    assert profile.without_passwords("p@ss/word or p%40ss%2Fword") == "*** or ***"


def test_a_password_is_scrubbed_when_a_variable_holds_the_whole_address(environment):
    profile = load_profile(CLUSTER_PROFILE)
    environment.setenv("MLFLOW_TRACKING_URI", "https://me:hunter2@host")
    assert profile.without_passwords("no answer from https://me:hunter2@host") == "no answer from https://me:***@host"


@pytest.mark.parametrize(
    "url", ["pg://me:hunter2@db/x", "pg://a@b:hunter2@db", "pg://db?passwd=hunter2", "https://hunter2@h"]
)
def test_password_in_a_profile_is_refused_and_not_shown(tmp_path, url):
    (tmp_path / "p.yaml").write_text(f"optuna: {{storage: '{url}'}}")
    with pytest.raises(InputError, match="holds a password") as caught:
        load_profile(tmp_path / "p.yaml")
    assert "hunter2" not in str(caught.value)
