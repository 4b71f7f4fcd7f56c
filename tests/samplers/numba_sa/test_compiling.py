import os
import shutil
import subprocess
import sys

import pytest

from alf_ray._model.generators.quadratic_knapsack import generate
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.numba_sa import annealer
from tests.processes import ROOT

SCRIPT = """
from alf_ray._samplers.numba_sa.annealer import *
from alf_ray._qubo.encoding import encode
from alf_ray._model.generators.quadratic_knapsack import generate
print(sample(encode(generate(30, 0.5, 1), "log"), Setting(1, (9,), 20), 8, (1e3, 1e2), 1).states.tobytes().hex())
"""


@pytest.fixture
def installed(tmp_path):
    """A copy of the package, and a function that anneals with it."""
    package = shutil.copytree(ROOT / "alf_ray", tmp_path / "alf_ray", ignore=shutil.ignore_patterns("__pycache__"))
    command = [sys.executable, "-c", SCRIPT]
    return package, lambda **env: subprocess.check_output(command, cwd=tmp_path, env=os.environ | env)


@pytest.mark.slow
def test_a_change_to_another_file_of_the_kernel_recompiles_it(installed):
    package, anneal = installed
    before, variates = anneal(), package / "_samplers/numba_sa/variates.py"
    assert list(package.rglob("*.nbc"))
    variates.write_text(variates.read_text().replace("builder.add(a, d)", "builder.add(a, b)"))
    assert anneal() != before


@pytest.mark.slow
def test_with_nowhere_to_write_it_compiles_in_memory(installed, tmp_path):
    package, anneal = installed
    blocked = package / "_samplers/numba_sa/__pycache__"
    blocked.touch()  # no folder can be made here or below, even by root
    assert anneal(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) and not list(tmp_path.rglob("*.nbc"))


def test_reads_do_not_depend_on_how_often_the_kernel_pauses(monkeypatch):
    arguments = encode(generate(30, 0.5, 1), "log"), Setting(1, (9,), 50), 8, (1e3, 1), 1
    whole = annealer.sample(*arguments)
    monkeypatch.setattr(annealer, "_TERMS_PER_CALL", 5000)
    paused = annealer.sample(*arguments)
    for name in ("states", "incumbents", "best_state"):
        assert getattr(whole, name).tobytes() == getattr(paused, name).tobytes()
