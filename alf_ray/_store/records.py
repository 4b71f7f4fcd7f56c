"""One point as one line of JSON with a checksum, and back. A record of an earlier format is also one of this.

A record spells some fields of a `PointSpec` in ways that released folders have fixed. Only this module translates:
presolve is a byte after the constraints' slacks, and a rule is flattened into the params (see `stored_rules.py`).
"""

import base64
import json
import time
import zlib
from typing import Any

import numpy as np

from alf_ray._qubo.encoding import SLACKS
from alf_ray._qubo.residuals import Block
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Params, Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.reads import Reads
from alf_ray._strategies.fit.stored_rules import TriedRule, flatten, is_flat_rule, unflatten

_OPENING, _MIDDLE, _CLOSING = b'{"crc32":"', b'","record":', b"}\n"
_BODY = len(_OPENING) + 8 + len(_MIDDLE)
_LISTED = 32  # up to so many values of μ or λ are written as a list that people can read
_PRESOLVED = b"\xff"  # after the constraints' slacks, it says that they are those of the presolved problem


def encode(request: Request, outcome: Reads | str) -> bytes:
    """`outcome` is the reads, or the error that stands in their place."""
    record: dict[str, Any] = {
        "study": request.study,
        "name": request.name,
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
    if isinstance(outcome, str):
        return checked(record | {"error": outcome})
    record |= {key: getattr(outcome, key) for key in ("engine", "seconds", "best_value", "temperature")}
    record |= {key: _pack(getattr(outcome, key), "<f8") for key in ("objective", "trace")}
    record["best_solution"] = _pack(outcome.best_solution, "u1")
    if outcome.chain_break_fraction is not None:
        record["chain_break_fraction"] = outcome.chain_break_fraction
    if request.fresh and outcome.solution_hashes is not None:
        record["solution_hashes"] = _pack(outcome.solution_hashes, "<u8")
    if isinstance(detail := outcome.detail, Block):
        record |= {"residual": _pack(detail.residual, "<f8"), "room": _pack(detail.room, "<f8")}
        return checked(record | {"violated": _pack(detail.violated, "u1")})
    record |= {"feasible": _pack(np.packbits(outcome.feasible), "u1"), "mean_violation": outcome.mean_violation}
    return checked(record | {"states": _squeeze(detail.tobytes())})


def checked(record: dict) -> bytes:
    body = json.dumps(record, separators=(",", ":"), allow_nan=False).encode()
    return b"%s%08x%s%s%s" % (_OPENING, zlib.crc32(body), _MIDDLE, body, _CLOSING)


def intact(line: bytes) -> bool:
    """Whether the line is exactly as it was written."""
    body = line[_BODY : -len(_CLOSING)]
    return line[:_BODY] == b"%s%08x%s" % (_OPENING, zlib.crc32(body), _MIDDLE) and line.endswith(_CLOSING)


def parse(line: bytes) -> dict | None:
    return json.loads(line[_BODY : -len(_CLOSING)].decode()) if intact(line) else None


def written_spec(spec: PointSpec) -> dict[str, Any]:
    """Return a record's keys for a spec, apart from its rule. Those that have their defaults are left out."""
    setting = spec.setting
    lam = [setting.lambda_] if isinstance(setting.lambda_, float) else _written(setting.lambda_)
    slack = setting.slack
    if spec.presolve:
        slack = (slack or b"") + _PRESOLVED
    optional = {
        "hot": setting.hot,
        "cold": setting.cold,
        "slack": _squeeze(slack) if isinstance(slack, bytes) else slack,
        "options": setting.options,
        "by_label": spec.by_label,
        "rehearsal": spec.rehearsal,
    }
    given = {key: value for key, value in optional.items() if value}
    return {"mu": _written(setting.mu), "lambda": lam, "sweeps": setting.sweeps} | given


def spec_of(record: dict) -> PointSpec:
    """Return the spec in the record of a point, or in a conclusion."""
    mu, lam = (np.frombuffer(_expand(v), "<f8") if isinstance(v, str) else v for v in (record["mu"], record["lambda"]))
    lam = lam[0] if len(lam) == 1 else lam
    slack = record.get("slack")
    presolve = False
    if slack is not None and slack not in SLACKS:
        per_constraint = _expand(slack)
        presolve = per_constraint.endswith(_PRESOLVED)
        slack = per_constraint.removesuffix(_PRESOLVED) or None
    setting = Setting(
        mu,
        lam,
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
        rule=unflatten(params) if is_flat_rule(params) else None,
    )


def _written_params(request: Request) -> Params:
    """Return a record's params: the values of the trial's axes, or the point's rule."""
    if request.spec.rule:  # only `fit` gives one, and it has no axes
        return flatten(request.spec.rule)
    tried = request.params.get("rule")
    if isinstance(tried, TriedRule):  # the manifest has its factors. The number is read back only to be shown
        return {"rule": tried.number}
    return request.params


def request_of(record: dict) -> Request:
    """Return the request that a record answers."""
    spec = spec_of(record)
    return Request(
        study=Study(*record["study"]),
        name=record["name"],
        trial=record["trial"],
        step=record["step"],
        params={} if spec.rule else record["params"],
        spec=spec,
        reads=record["reads"],
        fresh=record["fresh"],
        method=record.get("method", 1),
        generation=record.get("generation"),
    )


def reads_of(record: dict) -> Reads:
    objective = _unpack(record["objective"], "<f8")
    count = len(objective)
    detail: Block | np.ndarray
    feasible: Any
    if "states" in record:
        detail = np.frombuffer(_expand(record["states"]), np.uint8).reshape(-1, -(-count // 8))
        feasible = np.unpackbits(_unpack(record["feasible"], "u1"), count=count).astype(bool)
        mean_violation = record["mean_violation"]
    else:
        keys = {"violated": "?", "residual": "<f8", "room": "<f8"}
        violated, residual, room = (_unpack(record[key], kind).reshape(count, -1) for key, kind in keys.items())
        detail, feasible = Block(slice(0, violated.shape[1]), violated, residual, room), ~violated.any(axis=1)
        mean_violation = 0.0 - float(residual.sum()) / (residual.size or 1)
    return Reads(
        objective,
        feasible,
        mean_violation,
        detail,
        _unpack(record["trace"], "<f8").reshape(-1, 4),
        record["best_value"],
        _unpack(record["best_solution"], "u1"),
        record["seconds"],
        record["engine"],
        tuple(record["temperature"]) if record.get("temperature") else None,
        record.get("chain_break_fraction"),
        _unpack(record["solution_hashes"], "<u8") if "solution_hashes" in record else None,
    )


def _written(numbers: float | np.ndarray) -> float | list[float] | str:
    if isinstance(numbers, float):
        return numbers
    return _squeeze(numbers.tobytes()) if len(numbers) > _LISTED else numbers.tolist()


def _pack(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _unpack(text: str, dtype: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), dtype)


def _squeeze(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 1)).decode()


def _expand(text: str) -> bytes:
    return zlib.decompress(base64.b64decode(text))
