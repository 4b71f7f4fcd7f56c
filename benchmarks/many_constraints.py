"""Measures the kernel with `slack: lean` on models of many constraints: its speed against the peers, and its memory."""

import tempfile
from itertools import product
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from alf_ray._qubo.encoding import Encoding, encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import Builtin
from alf_ray._strategies.fit.scales import scales_of
from benchmarks import common, kernel
from benchmarks.common import median_and_range, print_row
from benchmarks.families import independent_set_lp
from benchmarks.processes import ALF_RAY, measure

MODELS = ("C125-9", "keller4", "queen5_5", "had12", "scp41")
_READS = 64
_EPSILON = 0.05

# The small grid from which a setting is chosen
_RELATIVE_MUS = (0.25, 0.4, 0.6, 1, 1.5)  # μ ÷ the model's scale of energy
_RELATIVE_HOTS = (0.2, 0.5, 2)  # the hot temperature ÷ μ
_MU_PER_COLD = 25

# The independent set whose memory is measured
_VERTICES = 5000
_CONFLICTS = 200_000
_EXPERIMENT = """
instances: [large.lp]
formulation: {slack: lean}
strategies: {grid: {kind: grid, mu: [1.3, 2]}}
"""


def speed() -> None:
    """Time the annealers at a setting that succeeds, since the cost of a sweep depends on how many flips it accepts."""
    print_row(
        "model", "p", "alf-ray ns/flip", "dwave-samplers", "OpenJij", "ratio to the faster: median (range) of three"
    )
    median_speed_ups = []
    for name in MODELS:
        model = common.suite()[name]
        encoding = encode(model.read(), "lean")
        setting = _best_setting(encoding, model.best_known)
        success = _success(encoding, setting, model.best_known, seed=1)

        runs = [kernel.compare(encoding, setting, _READS) for _ in range(3)]
        _, median_run, _ = sorted(runs, key=lambda run: run.speed_up)
        median_speed_ups.append(median_run.speed_up)
        speed_ups = median_and_range((run.speed_up for run in runs), decimals=1, unit="×")
        print_row(name, f"{success:.2f}", *median_run.cells(), speed_ups)
    print(f"geometric mean: {geometric_mean(median_speed_ups):.1f}×")


def _best_setting(encoding: Encoding, optimum: float) -> Setting:
    """Return the best of a small grid over μ and the schedule. λ is the relaxation's, or 0 for a tight constraint."""
    scales = scales_of(encoding.problem, presolved=False)
    lam = np.where(encoding.is_tight, 0.0, scales.dual_values / scales.mean_coefficients)
    settings = []
    for relative_mu, relative_hot in product(_RELATIVE_MUS, _RELATIVE_HOTS):
        mu = relative_mu * scales.energy
        hot = relative_hot * relative_mu * scales.energy
        settings.append(Setting(mu, lam, sweeps=kernel.SWEEPS, hot=hot, cold=mu / _MU_PER_COLD))
    return max(settings, key=lambda setting: _success(encoding, setting, optimum, seed=0))


def _success(encoding: Encoding, setting: Setting, optimum: float, seed: int) -> float:
    """Return the share of reads that are feasible and within ε of the optimum."""
    reads = Builtin().evaluate(encoding, setting, _READS, seed)
    is_close = abs(reads.objective - optimum) <= _EPSILON * optimum
    return float((reads.feasible & is_close).mean())


def memory() -> None:
    """Measure a whole `run` on a large independent set, from the LP file to the report, with the search for f*."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "large.lp").write_text(independent_set_lp(_VERTICES, _random_edges()))
        experiment_file = Path(folder, "large.yaml")
        experiment_file.write_text(_EXPERIMENT)
        out = Path(folder, "out")
        usage = measure(*ALF_RAY, "run", experiment_file, "--out", out, "--workers", 1)
        largest_record = max(len(line) for line in (out / "points.jsonl").read_bytes().splitlines())

    first_paragraph, _, _ = usage.output.partition("\n\n")
    print(first_paragraph.strip())
    print(f"{_CONFLICTS:,} conflicts: {usage.seconds:.0f} s; the largest record has {largest_record:,} bytes")
    print("peak MiB:", ", ".join(f"{role} {mib:.0f}" for role, mib in usage.peak_mib.items()))


def _random_edges() -> set[tuple[int, int]]:
    random = np.random.default_rng(0)
    edges: set[tuple[int, int]] = set()
    while len(edges) < _CONFLICTS:
        first, second = sorted(random.choice(_VERTICES, 2, replace=False).tolist())
        edges.add((first, second))
    return edges
