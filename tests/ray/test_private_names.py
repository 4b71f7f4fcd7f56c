"""A Ray that has lost one of the private names with which alf-ray keeps it on loopback."""

import pytest

from tests.processes import finish, start_script, write_yaml
from tests.support import small_experiment

SCRIPT = """
import ray
from alf_ray._cli.main import main
{change}
ray.init = lambda *_, **__: print("started")
main()
"""


@pytest.mark.parametrize(
    "change",
    [
        "del ray._raylet.AuthenticationTokenLoader",
        "ray._raylet.AuthenticationTokenLoader = type('Loader', (), {'instance': object})",
        "del ray._private.ray_constants.ENABLE_RAY_CLUSTER",
        "ray.util.get_node_ip_address = lambda: '192.0.2.1'  # the switch is there, and ignored",
    ],
)
def test_a_ray_that_cannot_be_kept_private_is_not_started(tmp_path, change):
    experiment_file = write_yaml(tmp_path / "s.yaml", small_experiment())

    process = start_script(SCRIPT.format(change=change), "run", experiment_file, "--out", tmp_path / "out")
    output = finish(process, code=1)

    assert output.stdout == ""
    assert "cannot be kept private" in output.stderr
    assert "--address" in output.stderr
