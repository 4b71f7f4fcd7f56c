"""What we know of particular libraries' samplers, where they do not do what dimod's keywords suggest.

tests/test_workarounds.py shows that each workaround is still needed. *Options* are the keywords that the user passes to
a sampler's `sample`. An *engine* is the name, stored with each point, of what made its reads.
"""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

MICROSECONDS_PER_SECOND = 1e6

# dwave-samplers' options that list a schedule, with one value for every `num_sweeps_per_beta` sweeps.
_LISTED_SCHEDULES = ("beta_schedule", "Hp_field")
# The options that give the temperatures, so that ours must not be passed beside them.
TEMPERATURE_OPTIONS = {"beta_range", "beta_min", "beta_max", "schedule", *_LISTED_SCHEDULES}
# The options that decide or restrict the number of sweeps in a read.
SWEEP_OPTIONS = {"schedule", "num_sweeps_per_beta", *_LISTED_SCHEDULES}

# These times, in microseconds, are assumed for a QPU that does not state its own.
_READOUT_TIME = 300.0
_DECORRELATION_TIME = 10_000.0
_USABLE_SHARE = 0.95  # of a QPU's longest call, since reverse annealing adds a little to programming and to each read

_OPENJIJ_WITHOUT_VERSION = re.compile(r"openjij\.[^/]*$")


class MachineTime(NamedTuple):
    """A call's duration, as the machine itself measured it."""

    clock: str
    seconds: float


# Schedules


def scheduled_sweeps(options: Mapping[str, Any]) -> int | None:
    """Return the sweeps of one read, if the options spell out its schedule."""
    with suppress(TypeError, ValueError, LookupError):  # the sampler will say what is wrong with a malformed schedule
        for key in _LISTED_SCHEDULES:
            if options.get(key):
                return len(options[key]) * int(options.get("num_sweeps_per_beta", 1))
        if options.get("schedule"):  # OpenJij's, in which each stage ends with its number of sweeps
            return sum(int(stage[-1]) for stage in options["schedule"])
    return None


def sweeps_multiple(options: Mapping[str, Any]) -> int:
    """Return the number that must divide a read's sweeps: dwave-samplers insists that `num_sweeps_per_beta` does."""
    sweeps_per_beta = options.get("num_sweeps_per_beta")
    if isinstance(sweeps_per_beta, int) and sweeps_per_beta > 0:
        return sweeps_per_beta
    return 1


def implied_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that these need: dwave-samplers refuses a listed schedule unless it is told to expect one."""
    if any(options.get(key) for key in _LISTED_SCHEDULES):
        return {"beta_schedule_type": "custom"}
    return {}


# The reads of one call


def most_reads(sampler: Any, options: Mapping[str, Any]) -> int | None:
    """Return the most reads that one call may ask for, or None if the sampler states no limit."""
    limits = []
    for child in getattr(sampler, "children", None) or ():  # a composite leaves the limit to the sampler inside it
        child_limit = most_reads(child, options)
        if child_limit is not None:
            limits.append(child_limit)

    properties = getattr(sampler, "properties", None) or {}
    if reads_range := properties.get("num_reads_range"):
        _, most = reads_range
        limits.append(int(most))
    if duration_range := properties.get("problem_run_duration_range"):
        _, longest = duration_range
        limits.append(_reads_within(longest, properties, options))
    return min(limits, default=None)


def _reads_within(duration: float, properties: Mapping[str, Any], options: Mapping[str, Any]) -> int:
    """Return the reads that fit into one call of a QPU, or 0 if it would refuse even one.

    This follows D-Wave's estimate of the access time, with the read-out of all qubits. Times are in microseconds.
    """

    def option_or_default(key: str) -> float:
        return float(options.get(key) or properties.get(f"default_{key}") or 0)

    if schedule := options.get("anneal_schedule"):  # a list of points, each of which begins with its time
        last_point = schedule[-1]
        annealing_time = float(last_point[0])
    else:
        annealing_time = option_or_default("annealing_time")
    programming_time = option_or_default("programming_thermalization")
    read_time = annealing_time + option_or_default("readout_thermalization")
    if programming_time + read_time > duration:
        return 0

    timing_data = properties.get("problem_timing_data") or {}
    programming_time += timing_data.get("typical_programming_time", 0)
    read_time += _longest_readout_time(timing_data) + timing_data.get("qpu_delay_time_per_sample", 0)
    if options.get("reduce_intersample_correlation"):
        read_time += max(timing_data.get("decorrelation_time_range", [_DECORRELATION_TIME]))
    return max(1, int(_USABLE_SHARE * (duration - programming_time) / read_time))


def _longest_readout_time(timing_data: Mapping[str, Any]) -> float:
    """Return the largest time on a QPU's curve of read-out time against the number of qubits."""
    # The curve's first half has the logarithms of numbers of qubits, and its second half those of their times.
    curve = timing_data.get("readout_time_model_parameters") or [0, math.log10(_READOUT_TIME)]
    log_times = curve[len(curve) // 2 :]
    return 10 ** max(log_times)


def is_openjij(sampler: Any) -> bool:
    """Return whether the sampler's class is one of OpenJij's, or derives from one."""
    return any(base.__module__.startswith("openjij") for base in type(sampler).__mro__)


def ranks_its_states(sampler: Any) -> bool:
    """Return whether `num_reads=k` asks the sampler for its k lowest states, and not for k tries."""
    return any(base.__name__ == "TreeDecompositionSolver" for base in type(sampler).__mro__)


def repeats_its_reads(sampler: Any) -> bool:
    """Return whether a seed makes all reads of a call the same.

    OpenJij's SQASampler does that, and so did its SASampler before 0.12.3. This is tried out, and not looked up by
    version. Other libraries' samplers are not tried, because a call may cost money.
    """
    if not is_openjij(sampler):
        return False
    import dimod

    # So weak a field leaves each of the 64 spins to chance, so two independent reads all but certainly differ.
    weak_fields = dict.fromkeys(range(64), 1e-9)
    model = dimod.BinaryQuadraticModel(weak_fields, {}, 0.0, dimod.SPIN)
    temperatures = {"beta_min": 1, "beta_max": 1} if "beta_min" in sampler.parameters else {}
    try:
        samples = sampler.sample(model, num_reads=2, num_sweeps=2, seed=1, **temperatures)
        return len(samples.aggregate()) == 1
    except Exception:
        return True  # the safe answer, which leads to one call for each read


# Clocks and engines


def machine_time(info: Mapping[str, Any]) -> MachineTime | None:
    """Return a call's duration from the `info` of its sample set, if one of D-Wave's machines timed it."""
    with suppress(KeyError, TypeError, ValueError):  # a QPU, which counts programming, annealing and read-out
        microseconds = float(info["timing"]["qpu_access_time"])
        return MachineTime("qpu_access_time", microseconds / MICROSECONDS_PER_SECOND)
    if "charge_time" in info:  # a hybrid solver, which is recognised by its bill
        with suppress(KeyError, TypeError, ValueError):
            return MachineTime("run_time", float(info["run_time"]) / MICROSECONDS_PER_SECOND)
    return None


def engine_name(class_path: str, sampler: Any, clock: str | None) -> str:
    """Return the engine of a dimod sampler's points. It names a machine's clock, so that none is mixed in unseen."""
    engine = class_path
    if ranks_its_states(sampler) or is_openjij(sampler):
        engine += "/2"  # without it, the name stands for the stored points that `mismeasured` warns of
    if clock:
        engine += f"@{clock}"
    return engine


def clock_of(engine: str) -> str:
    """Return the clock behind the seconds of an engine's points: "cpu", "wall", or the name of a machine's own."""
    if engine.startswith("builtin/"):
        return "cpu"
    _, _, clock = engine.partition("@")
    return clock or "wall"


def measurement_fault(engine: str) -> str | None:
    """Return what is wrong with the stored points of an engine, if anything is. Only measuring again can mend it."""
    if engine.endswith(".TreeDecompositionSolver"):
        return "Its reads were the solver's k lowest states, so p is too low"
    if _OPENJIJ_WITHOUT_VERSION.match(engine):
        return "Each read was billed for a call of its own, so tte_seconds is too high"
    return None
