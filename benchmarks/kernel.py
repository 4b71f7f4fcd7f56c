"""The built-in annealer against dwave-samplers and OpenJij: same QUBO, schedule and reads, one core."""

import time
from collections.abc import Callable
from statistics import geometric_mean

from alf_ray._qubo.encoding import Encoding, encode
from alf_ray._qubo.expansion import expand
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import Builtin
from benchmarks.common import problem, row

READS, SWEEPS = 50, 1000
SETTINGS = [Setting(5, (150,), SWEEPS), Setting(40, (0,), SWEEPS)]
PAPER = ["qkp/jeu_100_50_5.txt", "qkp/jeu_200_50_9.txt", "qkp/jeu_300_50_4.txt"]
OTHERS = ["qkp/1000_25_1.dat", "models/100-5-01.mps", "models/nug12.lp"]


def _fastest(calls: list[Callable[[], object]], rounds: int) -> list[float]:
    """Each call's best time. They take turns, so that a slow spell of the machine falls on all."""
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            began = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


def compare(encoding: Encoding, setting: Setting, reads: int = READS) -> list[float]:
    import openjij
    from dwave.samplers import SimulatedAnnealingSampler

    model = expand(encoding, setting).bqm()  # not billed to the peers
    hot, cold = Builtin().schedule(encoding, setting)
    budget: dict = {"num_reads": reads, "num_sweeps": SWEEPS}
    Builtin().evaluate(encoding, Setting(1, (0,), 1), reads, 0)  # compiles
    calls: list[Callable[[], object]] = [
        lambda: Builtin().evaluate(encoding, setting, reads, 1),  # with traces, and scoring every read
        lambda: SimulatedAnnealingSampler().sample(model, beta_range=(1 / hot, 1 / cold), **budget),
        lambda: openjij.SASampler().sample(model, beta_min=1 / hot, beta_max=1 / cold, **budget),
    ]
    return [1e9 * s / (reads * SWEEPS * encoding.size) for s in _fastest(calls, 3 if encoding.size < 500 else 1)]


def main() -> None:
    row("instance", "(μ, λ)", "alf-ray ns/flip", "dwave-samplers", "OpenJij", "ratio to the faster")
    ratios: dict[str, list[float]] = {}
    for name in PAPER + OTHERS:
        encoding = encode(problem(name), "log")
        for setting in SETTINGS:
            ours, *peers = compare(encoding, setting)
            ratios.setdefault("the paper's three" if name in PAPER else name, []).append(min(peers) / ours)
            times = (f"{value:.1f}" for value in (ours, *peers))
            row(name, (setting.mu, setting.lambda_), *times, f"{min(peers) / ours:.1f}×")
    for name, values in ratios.items():
        print(f"geometric mean, {name}: {geometric_mean(values):.1f}×")

    encoding, counts = encode(problem(PAPER[0]), "log"), (8, 48, 50, 56)
    calls: list = [lambda n=n: Builtin().evaluate(encoding, SETTINGS[0], n, 1) for n in counts]
    for count, seconds in zip(counts, _fastest(calls, 30), strict=True):
        print(f"{count} reads: {1e9 * seconds / (count * SWEEPS * encoding.size):.2f} ns/flip")
