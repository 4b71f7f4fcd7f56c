"""The disk cache of the compiled kernels, tried on a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.processes import ROOT

pytestmark = pytest.mark.slow

PRINT_ANNEALERS_READS = """
from alf_ray._model.generators.quadratic_knapsack import random_knapsack
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.numba_sa.annealer import sample

encoding = encode(random_knapsack(30, 0.5, 1), "log")
samples = sample(encoding, Setting(1, (9,), 20), reads=8, temperature=(1e3, 1e2), seed=1)
print(samples.states.tobytes().hex())
"""

PRINT_SOLVERS_WORK = """
from alf_ray._model.generators.quadratic_knapsack import random_knapsack
from alf_ray._solver.anneal import anneal
from alf_ray._solver.search import AnnealPlanner

problem = random_knapsack(30, 0.5, 1)
print(anneal(problem, AnnealPlanner(problem, seed=0).plan()).work)
"""


@pytest.fixture
def package(tmp_path):
    """Return the folder of a copy of the package, which has nothing compiled."""
    return shutil.copytree(ROOT / "alf_ray", tmp_path / "alf_ray", ignore=shutil.ignore_patterns("__pycache__"))


def output_of(script, package, **environment):
    """Run a script that imports the copy, and return what it prints."""
    return subprocess.check_output([sys.executable, "-c", script], cwd=package.parent, env=os.environ | environment)


def cached_kernels(folder):
    return list(folder.rglob("*.nbc"))


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_change_to_another_file_of_the_kernel_recompiles_it(package):
    before = output_of(PRINT_ANNEALERS_READS, package)
    assert cached_kernels(package)

    edit(package / "_samplers/numba_sa/variates.py", "builder.add(a, d)", "builder.add(a, b)")
    assert output_of(PRINT_ANNEALERS_READS, package) != before


def test_a_change_to_a_tuning_constant_recompiles_the_solver(package):
    before = output_of(PRINT_SOLVERS_WORK, package)
    assert cached_kernels(package)

    # Only compiled code reads this constant.
    edit(package / "_solver/tuning.py", "work_per_round: int = ", "work_per_round: int = 1000 + ")
    assert output_of(PRINT_SOLVERS_WORK, package) != before


def test_with_nowhere_to_write_it_compiles_in_memory(package):
    blocked = package / "_samplers/numba_sa/__pycache__"
    blocked.touch()  # it is a file, so no folder can be made here or below, even by root

    assert output_of(PRINT_ANNEALERS_READS, package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert not cached_kernels(package.parent)
