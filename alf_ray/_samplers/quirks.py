"""Where a library's sampler does not do what dimod's keywords suggest. tests/test_workarounds.py checks each."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

# Options that give the temperatures, so that ours must stay out.
SCHEDULES = {"beta_range", "beta_min", "beta_max", "beta_schedule", "Hp_field", "schedule"}
_LISTED = ("beta_schedule", "Hp_field")  # dwave-samplers: one value for each `num_sweeps_per_beta` sweeps
SET_THE_SWEEPS = {*_LISTED, "schedule", "num_sweeps_per_beta"}
_READOUT, _DECORRELATION = 300.0, 10_000.0  # in µs, for a QPU that does not state them
_DECORRELATES = "reduce_intersample_correlation"
_OLD_OPENJIJ = re.compile(r"openjij\.[^/]*$")


def scheduled_sweeps(options: Mapping[str, Any]) -> int | None:
    """The sweeps of one read, if the options spell its schedule out."""
    with suppress(TypeError, ValueError, LookupError):  # the sampler will say what is wrong with it
        for key in _LISTED:
            if options.get(key):
                return len(options[key]) * int(options.get("num_sweeps_per_beta", 1))
        if options.get("schedule"):  # OpenJij: each stage ends with its number of sweeps
            return sum(int(stage[-1]) for stage in options["schedule"])
    return None


def sweeps_multiple(options: Mapping[str, Any]) -> int:
    """dwave-samplers refuses a number of sweeps that `num_sweeps_per_beta` does not divide."""
    return step if isinstance(step := options.get("num_sweeps_per_beta"), int) and step > 0 else 1


def most_reads(sampler: Any, options: Mapping[str, Any]) -> int | None:
    """In one call. A composite leaves this to the sampler inside it."""
    properties = getattr(sampler, "properties", None) or {}
    limits = [most_reads(child, options) for child in getattr(sampler, "children", None) or ()]
    if reads := properties.get("num_reads_range"):
        limits.append(int(reads[1]))
    if duration := properties.get("problem_run_duration_range"):
        limits.append(_reads_within(duration[1], properties, options))
    return min((limit for limit in limits if limit is not None), default=None)


def _reads_within(duration: float, properties: Mapping[str, Any], options: Mapping[str, Any]) -> int:
    """By D-Wave's estimate of a QPU's access time, with the read-out of all its qubits. Times are in µs."""

    def time(key: str) -> float:
        return float(options.get(key) or properties.get(f"default_{key}") or 0)

    timing, schedule = properties.get("problem_timing_data") or {}, options.get("anneal_schedule")
    anneal = float(schedule[-1][0]) if schedule else time("annealing_time")
    programming, read = time("programming_thermalization"), anneal + time("readout_thermalization")
    if programming + read > duration:
        return 0
    curve = timing.get("readout_time_model_parameters") or [0, math.log10(_READOUT)]  # logarithms: qubits, then times
    read += 10 ** max(curve[len(curve) // 2 :]) + timing.get("qpu_delay_time_per_sample", 0)
    read += max(timing.get("decorrelation_time_range", [_DECORRELATION])) * bool(options.get(_DECORRELATES))
    programming += timing.get("typical_programming_time", 0)
    return max(1, int(0.95 * (duration - programming) / read))  # reverse annealing adds a little to both


def implied_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """dwave-samplers refuses a listed schedule unless it is also told that there is one."""
    return {"beta_schedule_type": "custom"} if any(options.get(key) for key in _LISTED) else {}


def is_openjij(sampler: Any) -> bool:
    return any(base.__module__.startswith("openjij") for base in type(sampler).__mro__)


def repeats_its_reads(sampler: Any) -> bool:
    """Whether a seed makes all reads of a call the same, as in OpenJij's SQASampler and its SASampler before 0.12.3.

    It is tried, not looked up by version. Other libraries are not tried, because a call may cost money.
    """
    if not is_openjij(sampler):
        return False
    import dimod

    # So weak a field leaves each of 64 variables to chance.
    model = dimod.BinaryQuadraticModel(dict.fromkeys(range(64), 1e-9), {}, 0.0, dimod.SPIN)
    temperatures = {"beta_min": 1, "beta_max": 1} if "beta_min" in sampler.parameters else {}
    with suppress(Exception):
        return len(sampler.sample(model, num_reads=2, num_sweeps=2, seed=1, **temperatures).aggregate()) == 1
    return True


def machine_time(info: Mapping[str, Any]) -> tuple[str, float] | None:
    """The clock and its seconds, if the machine timed a call itself. D-Wave gives microseconds."""
    with suppress(KeyError, TypeError, ValueError):  # a QPU: programming, annealing and read-out
        return "qpu_access_time", float(info["timing"]["qpu_access_time"]) / 1e6
    with suppress(KeyError, TypeError, ValueError):  # a hybrid solver, which is known by its bill
        return ("run_time", float(info["run_time"]) / 1e6) if "charge_time" in info else None
    return None


def timing(engine: str) -> str:
    """The clock behind a point's seconds. An engine names it after an @, so that two clocks are never mixed unseen."""
    return "cpu" if engine.startswith("builtin/") else engine.partition("@")[2] or "wall"


def mismeasured(engine: str) -> str | None:
    """What is wrong with stored points of this engine, which only measuring again can mend."""
    if engine.endswith(".TreeDecompositionSolver"):
        return "Its reads were the solver's k lowest states, so p is too low"
    return (
        "Each read was billed for a call of its own, so tte_seconds is too high" if _OLD_OPENJIJ.match(engine) else None
    )


def ranks_its_states(sampler: Any) -> bool:
    """Whether `num_reads` asks for the k lowest states, and not for k tries."""
    return any(base.__name__ == "TreeDecompositionSolver" for base in type(sampler).__mro__)
