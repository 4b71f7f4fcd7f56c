"""Turning a point into one line of JSON with a checksum, and back.

A *record* is the JSON object of a point or a conclusion. Its *line* is {"crc32":"CHECKSUM","record":RECORD}.
A record of an earlier store format is also one of this format, with some keys missing.

A record spells some fields of a `PointSpec` in ways that released folders have fixed. Only this module translates:
presolve is a byte after the constraints' slacks, and a rule is flattened into the params (see `stored_rules.py`).
"""

import base64
import json
import math
import time
import zlib
from typing import Any, NamedTuple

import numpy as np

from alf_ray._qubo.encoding import SLACK_MODES
from alf_ray._qubo.residuals import ResidualBlock
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Params, Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.reads import Reads
from alf_ray._strategies.fit.stored_rules import TriedRule, flatten_rule, is_flat_rule, unflatten_rule

_CHECKSUM_KEY = b'{"crc32"'
_HEAD = _CHECKSUM_KEY + b':"%08x","record":'
_HEAD_LENGTH = len(_HEAD % 0)
_TAIL = b"}\n"

# The types of stored arrays. They are little-endian on every machine.
_FLOAT = "<f8"
_HASH = "<u8"
_BYTE = "u1"

_TRACE_COLUMNS = 4  # see `Reads.trace`
_MAX_LISTED_WEIGHTS = 32  # Up to so many values of μ or λ are written as a list that people can read.
_PRESOLVED = b"\xff"  # After the constraints' slacks, this says that they are those of the presolved problem.
_COMPRESSION_LEVEL = 1  # This is zlib's fastest.


# Lines


def to_line(record: dict) -> bytes:
    """Return the record's line, with its checksum and its line end."""
    body = json.dumps(record, separators=(",", ":"), allow_nan=False).encode()
    return _HEAD % zlib.crc32(body) + body + _TAIL


def is_intact(line: bytes) -> bool:
    """Return whether the line is exactly as it was written."""
    expected_head = _HEAD % zlib.crc32(_body_of(line))
    return line.startswith(expected_head) and line.endswith(_TAIL)


def holds_several_records(line: bytes) -> bool:
    """Return whether more than one record starts in the line, which means that a line end was lost."""
    return line.count(_CHECKSUM_KEY) > 1


def checksum_of(line: bytes) -> bytes:
    """Return the part of an intact line that holds its checksum."""
    return line[:_HEAD_LENGTH]


def study_text(line: bytes) -> bytes:
    """Return bytes that only lines of the same study have: the record up to its second key, which is "name"."""
    return line[_HEAD_LENGTH : line.find(b',"name":', _HEAD_LENGTH)]


def is_failure(line: bytes) -> bool:
    """Return whether an intact line has an error in place of reads. Only the few that may have one are parsed."""
    return b'"error":' in line and "error" in parse_intact(line)


def is_fresh(line: bytes) -> bool:
    """Return whether an intact line is of fresh reads."""
    return b'"fresh":true' in line and parse_intact(line)["fresh"]


def parse(line: bytes) -> dict | None:
    """Return the line's record, or None if the line is not intact."""
    return parse_intact(line) if is_intact(line) else None


def parse_intact(line: bytes) -> dict:
    """Return the record of a line that is known to be intact."""
    return json.loads(_body_of(line).decode())


def _body_of(line: bytes) -> bytes:
    return line[_HEAD_LENGTH : -len(_TAIL)]


# Writing a record


def encode_point(request: Request, outcome: Reads | str) -> bytes:
    """Return the line of a point. `outcome` is its reads, or the error that stands in their place."""
    record: dict[str, Any] = {
        "study": request.study,
        "name": request.trial_name,
        "trial": request.trial,
        "step": request.step,
        "params": _written_params(request),
        **written_spec(request.spec),
        "reads": request.reads,
        "fresh": request.fresh,
        "method": request.method,
        "generation": request.generation,
        "time": round(time.time(), 3),
    }
    if request.bracket is not None:
        record["bracket"] = request.bracket
    if request.partial:
        record["partial"] = True
    if isinstance(outcome, str):
        record["error"] = outcome
    else:
        record |= _written_reads(outcome, is_fresh=request.fresh)
        record |= _written_detail(outcome)
    return to_line(record)


def marked_as_pruned(line: bytes) -> bytes:
    """Return a copy of a point's line which says that its trial was stopped there."""
    return to_line(parse_intact(line) | {"pruned": True})


def _written_params(request: Request) -> Params:
    """Return a record's params: the values of the trial's axes, or the point's rule."""
    if request.spec.rule:  # Only `fit` gives one, and it has no axes.
        return flatten_rule(request.spec.rule)
    tried = request.params.get("rule")
    if isinstance(tried, TriedRule):  # The manifest has its factors. The number is read back only to be shown.
        return {"rule": tried.number}
    return request.params


def written_spec(spec: PointSpec) -> dict[str, Any]:
    """Return a record's keys for a spec, apart from its rule. Those that have their defaults are left out."""
    setting = spec.setting
    lam = _written_weights(setting.lambda_)
    if isinstance(lam, float):
        lam = [lam]  # The format has λ as a list, even if it is the same for all constraints.
    required = {"mu": _written_weights(setting.mu), "lambda": lam, "sweeps": setting.sweeps}
    optional = {
        "hot": setting.hot,
        "cold": setting.cold,
        "slack": _written_slack(spec),
        "options": setting.options,
        "by_label": spec.by_label,
        "rehearsal": spec.rehearsal,
    }
    return required | {key: value for key, value in optional.items() if value}


def _written_weights(weights: float | np.ndarray) -> float | list[float] | str:
    """Return μ or λ as one number, as a short list, or compressed."""
    if isinstance(weights, float):
        return weights
    if len(weights) <= _MAX_LISTED_WEIGHTS:
        return weights.tolist()
    return _compress(weights.tobytes())


def _written_slack(spec: PointSpec) -> str | None:
    """Return the word that applies to all constraints, or else the compressed bytes of each constraint's slack."""
    slack = spec.setting.slack
    if spec.presolve:
        slack = (slack or b"") + _PRESOLVED
    return _compress(slack) if isinstance(slack, bytes) else slack


def _written_reads(reads: Reads, is_fresh: bool) -> dict[str, Any]:
    """Return a record's keys for the reads, apart from how they stand with the constraints."""
    fields: dict[str, Any] = {
        "engine": reads.engine,
        "seconds": reads.seconds,
        "best_value": reads.best_value,
        "temperature": reads.temperature,
        "objective": _pack(reads.objective, _FLOAT),
        "trace": _pack(reads.trace, _FLOAT),
        "best_solution": _pack(reads.best_solution, _BYTE),
    }
    if reads.chain_break_fraction is not None:
        fields["chain_break_fraction"] = reads.chain_break_fraction
    if is_fresh and reads.solution_hashes is not None:
        fields["solution_hashes"] = _pack(reads.solution_hashes, _HASH)
    return fields


def _written_detail(reads: Reads) -> dict[str, Any]:
    """Return a record's keys for how the reads stand with the constraints: their residuals, or their final states."""
    detail = reads.detail
    if isinstance(detail, ResidualBlock):
        return {
            "residual": _pack(detail.residual, _FLOAT),
            "room": _pack(detail.room, _FLOAT),
            "violated": _pack(detail.violated, _BYTE),
        }
    return {
        "feasible": _pack(np.packbits(reads.feasible), _BYTE),
        "mean_violation": reads.mean_violation,
        "states": _compress(detail.tobytes()),
    }


# Reading a record


def request_of(record: dict) -> Request:
    """Return the request that a record answers."""
    spec = spec_of(record)
    return Request(
        study=Study._make(record["study"]),
        trial_name=record["name"],
        trial=record["trial"],
        step=record["step"],
        params={} if spec.rule else record["params"],
        spec=spec,
        reads=record["reads"],
        fresh=record["fresh"],
        method=record.get("method", 1),
        generation=record.get("generation"),
        bracket=record.get("bracket"),
        partial="partial" in record,
        pruned="pruned" in record,
    )


def spec_of(record: dict) -> PointSpec:
    """Return the spec in the record of a point, or in a conclusion."""
    slack = record.get("slack")
    presolve = False
    if slack is not None and slack not in SLACK_MODES:
        per_constraint = _decompress(slack)
        presolve = per_constraint.endswith(_PRESOLVED)
        slack = per_constraint.removesuffix(_PRESOLVED) or None

    lam = _weights_of(record["lambda"])
    if len(lam) == 1:
        [lam] = lam  # A setting is made much faster from a float than from a list.
    setting = Setting(
        mu=_weights_of(record["mu"]),
        lambda_=lam,
        sweeps=record["sweeps"],
        hot=record.get("hot"),
        cold=record.get("cold"),
        options=record.get("options"),
        slack=slack,
    )
    params = record.get("params", {})
    return PointSpec(
        setting,
        presolve=presolve,
        by_label="by_label" in record,
        rehearsal="rehearsal" in record,
        rule=unflatten_rule(params) if is_flat_rule(params) else None,
    )


def _weights_of(written: Any) -> Any:
    """Undo `_written_weights`."""
    if isinstance(written, str):
        return np.frombuffer(_decompress(written), _FLOAT)
    return written


class _Verdicts(NamedTuple):
    """The fields of `Reads` that say how the reads stand with the constraints."""

    feasible: np.ndarray
    mean_violation: float
    detail: ResidualBlock | np.ndarray


def reads_of(record: dict) -> Reads:
    """Return the reads in a finished record."""
    objective = _unpack(record["objective"], _FLOAT)
    if "states" in record:
        verdicts = _verdicts_with_states(record, len(objective))
    else:
        verdicts = _verdicts_with_residuals(record, len(objective))
    temperature = record.get("temperature")
    hashes = record.get("solution_hashes")
    return Reads(
        objective=objective,
        feasible=verdicts.feasible,
        mean_violation=verdicts.mean_violation,
        detail=verdicts.detail,
        trace=_unpack(record["trace"], _FLOAT).reshape(-1, _TRACE_COLUMNS),
        best_value=record["best_value"],
        best_solution=_unpack(record["best_solution"], _BYTE),
        seconds=record["seconds"],
        engine=record["engine"],
        temperature=tuple(temperature) if temperature else None,
        chain_break_fraction=record.get("chain_break_fraction"),
        solution_hashes=None if hashes is None else _unpack(hashes, _HASH),
    )


def _verdicts_with_states(record: dict, read_count: int) -> _Verdicts:
    """Read a record that keeps the final states, with one bit for each read."""
    bytes_per_variable = math.ceil(read_count / 8)
    packed_states = np.frombuffer(_decompress(record["states"]), _BYTE).reshape(-1, bytes_per_variable)
    feasible = np.unpackbits(_unpack(record["feasible"], _BYTE), count=read_count).astype(bool)
    return _Verdicts(feasible=feasible, mean_violation=record["mean_violation"], detail=packed_states)


def _verdicts_with_residuals(record: dict, read_count: int) -> _Verdicts:
    """Read a record that keeps arrays of [read, constraint], from which the other two fields follow."""
    violated = _unpack(record["violated"], "bool").reshape(read_count, -1)
    residual = _unpack(record["residual"], _FLOAT).reshape(read_count, -1)
    slack = _unpack(record["room"], _FLOAT).reshape(read_count, -1)
    all_constraints = slice(0, violated.shape[1])
    mean_residual = float(residual.sum()) / max(1, residual.size)
    return _Verdicts(
        feasible=np.logical_not(violated.any(axis=1)),
        mean_violation=0.0 - mean_residual,  # A plain minus would turn 0 into −0.
        detail=ResidualBlock(all_constraints, violated, residual, slack),
    )


# Arrays and bytes as text


def _pack(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _unpack(text: str, dtype: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), dtype)


def _compress(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, _COMPRESSION_LEVEL)).decode()


def _decompress(text: str) -> bytes:
    return zlib.decompress(base64.b64decode(text))
