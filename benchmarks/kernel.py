"""Times the built-in annealer against dwave-samplers and OpenJij: the same QUBO, schedule and reads, on one core."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

from alf_ray._qubo.encoding import Encoding, encode
from alf_ray._qubo.expansion import expand
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import Builtin
from benchmarks.common import print_row, read_instance

READS = 50
SWEEPS = 1000
SETTINGS = [Setting(mu=5, lambda_=150, sweeps=SWEEPS), Setting(mu=40, lambda_=0, sweeps=SWEEPS)]
PAPER_INSTANCES = ["qkp/jeu_100_50_5.txt", "qkp/jeu_200_50_9.txt", "qkp/jeu_300_50_4.txt"]
OTHER_INSTANCES = ["qkp/1000_25_1.dat", "models/100-5-01.mps", "models/nug12.lp"]

_LARGE_MODEL_BITS = 500  # From this size on, the peers are too slow to be timed more than once.
_SEEDS = itertools.count(1)  # Each timed point has its own, since the residuals of the same reads would be kept.


class FlipTimes(NamedTuple):
    """The nanoseconds that each annealer takes for one attempted flip."""

    alf_ray: float
    dwave_samplers: float
    openjij: float

    @property
    def speed_up(self) -> float:
        """The faster peer's time ÷ ours."""
        return min(self.dwave_samplers, self.openjij) / self.alf_ray

    def cells(self) -> list[str]:
        return [f"{nanoseconds:.1f}" for nanoseconds in self]


def compare(encoding: Encoding, setting: Setting, reads: int = READS) -> FlipTimes:
    """Time all three annealers. Ours also keeps traces and scores every read. The peers are given a ready QUBO."""
    import openjij
    from dwave.samplers import SimulatedAnnealingSampler

    bqm = expand(encoding, setting).bqm()
    hot, cold = Builtin().schedule(encoding, setting)
    Builtin().evaluate(encoding, Setting(mu=1, sweeps=1), reads, seed=0)  # This compiles the kernel.

    def run_alf_ray() -> None:
        _run_point(encoding, setting, reads)

    def run_dwave_samplers() -> None:
        SimulatedAnnealingSampler().sample(bqm, beta_range=(1 / hot, 1 / cold), num_reads=reads, num_sweeps=SWEEPS)

    def run_openjij() -> None:
        openjij.SASampler().sample(bqm, beta_min=1 / hot, beta_max=1 / cold, num_reads=reads, num_sweeps=SWEEPS)

    rounds = 3 if encoding.size < _LARGE_MODEL_BITS else 1
    times = _best_times([run_alf_ray, run_dwave_samplers, run_openjij], rounds)
    return FlipTimes._make(_nanoseconds_per_flip(seconds, encoding, reads) for seconds in times)


def _run_point(encoding: Encoding, setting: Setting, reads: int) -> None:
    Builtin().evaluate(encoding, setting, reads, next(_SEEDS))


def _best_times(calls: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Return each call's best time in seconds. They take turns, so that a slow spell of the machine falls on all."""
    best_times = [math.inf] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            began = time.perf_counter()
            call()
            best_times[index] = min(best_times[index], time.perf_counter() - began)
    return best_times


def _nanoseconds_per_flip(seconds: float, encoding: Encoding, reads: int) -> float:
    return 1e9 * seconds / (reads * SWEEPS * encoding.size)


def main() -> None:
    _against_the_peers()
    _by_number_of_reads()


def _against_the_peers() -> None:
    print_row("instance", "(μ, λ)", "alf-ray ns/flip", "dwave-samplers", "OpenJij", "ratio to the faster")
    speed_ups_by_group = defaultdict(list)
    for name in PAPER_INSTANCES + OTHER_INSTANCES:
        encoding = encode(read_instance(name), "log")
        group = "the paper's three" if name in PAPER_INSTANCES else name
        for setting in SETTINGS:
            times = compare(encoding, setting)
            speed_ups_by_group[group].append(times.speed_up)
            print_row(name, (setting.mu, setting.lambda_), *times.cells(), f"{times.speed_up:.1f}×")
    for group, speed_ups in speed_ups_by_group.items():
        print(f"geometric mean, {group}: {geometric_mean(speed_ups):.1f}×")


def _by_number_of_reads() -> None:
    """Show what it costs to leave lanes empty. The annealer runs reads side by side in groups of eight."""
    encoding = encode(read_instance(PAPER_INSTANCES[0]), "log")
    read_counts = (8, 48, 50, 56)
    calls = [partial(_run_point, encoding, SETTINGS[0], reads) for reads in read_counts]
    for reads, seconds in zip(read_counts, _best_times(calls, rounds=30), strict=True):
        print(f"{reads} reads: {_nanoseconds_per_flip(seconds, encoding, reads):.2f} ns/flip")
