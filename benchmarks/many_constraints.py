"""The kernel with `slack: lean` on models of many constraints: its speed against the peers', and its memory."""

import tempfile
from itertools import product
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import alf_ray
from alf_ray._qubo.encoding import Encoding, encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import Builtin
from alf_ray._strategies.fit.scales import scales_of
from benchmarks import common, kernel
from benchmarks.common import ALF_RAY, measure, row

MODELS = ("C125-9", "keller4", "queen5_5", "had12", "scp41")
_VERTICES, _CONFLICTS = 5000, 200_000


def _success(encoding: Encoding, setting: Setting, optimum: float, seed: int) -> float:
    reads = Builtin().evaluate(encoding, setting, 64, seed)
    return float((reads.feasible & (abs(reads.objective - optimum) <= 0.05 * optimum)).mean())


def _succeeding(encoding: Encoding, optimum: float) -> Setting:
    """The best of a small grid over μ and the schedule, with λ from the relaxation for rows that are not tight."""
    scales = scales_of(encoding.problem, presolved=False)
    lam, energy = scales.price / scales.size * ~encoding.tight, scales.energy
    grid = product((0.25, 0.4, 0.6, 1, 1.5), (0.2, 0.5, 2))
    settings = [Setting(mu * energy, lam, kernel.SWEEPS, hot * mu * energy, mu * energy / 25) for mu, hot in grid]
    return max(settings, key=lambda setting: _success(encoding, setting, optimum, 0))


def speed() -> None:
    row("model", "p", "alf-ray ns/flip", "dwave-samplers", "OpenJij", "ratio to the faster: median (range) of three")
    ratios = []
    for name in MODELS:
        file, sense, optimum = common.suite()[name]
        encoding = encode(alf_ray.read_problem(file, sense=sense), "lean")
        setting = _succeeding(encoding, optimum)
        runs = sorted((kernel.compare(encoding, setting, 64) for _ in range(3)), key=lambda t: min(t[1:]) / t[0])
        low, middle, high = (min(times[1:]) / times[0] for times in runs)
        ratios.append(middle)
        p = f"{_success(encoding, setting, optimum, 1):.2f}"
        row(name, p, *(f"{time:.1f}" for time in runs[1]), f"{middle:.1f}× ({low:.1f}–{high:.1f})")
    print(f"geometric mean: {geometric_mean(ratios):.1f}×")


def memory() -> None:
    """A whole `run` on an independent set, from the LP file to the report, f* included."""
    random, edges = np.random.default_rng(0), set[tuple[int, ...]]()
    while len(edges) < _CONFLICTS:
        edges.add(tuple(sorted(random.choice(_VERTICES, 2, replace=False).tolist())))
    names = [f"x{i}" for i in range(_VERTICES)]
    rows = [f"x{first} + x{second} <= 1" for first, second in sorted(edges)]
    with tempfile.TemporaryDirectory() as folder:
        text = ["Maximize", " + ".join(names), "Subject To", *rows, "Binary", *names, "End"]
        Path(folder, "large.lp").write_text("\n".join(text))
        sweep = "instances: [large.lp]\nformulation: {slack: lean}\nstrategies: {grid: {kind: grid, mu: [1.3, 2]}}"
        Path(folder, "large.yaml").write_text(sweep)
        run = measure(*ALF_RAY, "run", Path(folder, "large.yaml"), "--out", Path(folder, "out"), "--workers", 1)
        records = Path(folder, "out", "points.jsonl").read_bytes().splitlines()
    print(run.output.split("\n\n")[0].strip())
    print(f"{_CONFLICTS:,} conflicts: {run.seconds:.0f} s; the largest record has {max(map(len, records)):,} bytes")
    print("peak MiB:", ", ".join(f"{role} {size:.0f}" for role, size in run.peak_mib.items()))
