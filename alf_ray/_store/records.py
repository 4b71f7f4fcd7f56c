"""One point as one line of JSON with a checksum, and back. A record of an earlier format is also one of this."""

import base64
import json
import time
import zlib
from typing import Any

import numpy as np

from alf_ray._qubo.encoding import SLACKS
from alf_ray._qubo.residuals import Block
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Request, Study
from alf_ray._samplers.reads import Reads

_OPENING, _MIDDLE, _CLOSING = b'{"crc32":"', b'","record":', b"}\n"
_BODY = len(_OPENING) + 8 + len(_MIDDLE)
_LISTED = 32  # up to so many values of μ or λ are written as a list that people can read


def encode(request: Request, outcome: Reads | str) -> bytes:
    """`outcome` is the reads, or the error that stands in their place."""
    record: dict[str, Any] = {
        "study": request.study,
        "name": request.name,
        "trial": request.trial,
        "step": request.step,
        "params": request.params,
        **written_setting(request.setting),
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


def written_setting(setting: Setting) -> dict[str, Any]:
    lam = [setting.lambda_] if isinstance(setting.lambda_, float) else _written(setting.lambda_)
    slack = _squeeze(setting.slack) if isinstance(setting.slack, bytes) else setting.slack
    optional = {"hot": setting.hot, "cold": setting.cold, "slack": slack, "options": setting.options}
    given = {
        key: value
        for key, value in (optional | {"by_label": setting._by_label, "rehearsal": setting._rehearsal}).items()
        if value
    }
    return {"mu": _written(setting.mu), "lambda": lam, "sweeps": setting.sweeps} | given


def setting_of(record: dict) -> Setting:
    mu, lam = (np.frombuffer(_expand(v), "<f8") if isinstance(v, str) else v for v in (record["mu"], record["lambda"]))
    lam = lam[0] if len(lam) == 1 else lam
    slack = record.get("slack") if record.get("slack") in (None, *SLACKS) else _expand(record["slack"])
    schedule = record["sweeps"], record.get("hot"), record.get("cold")
    flags = {f"_{flag}": flag in record for flag in ("by_label", "rehearsal")}
    return Setting(mu, lam, *schedule, options=record.get("options"), slack=slack, **flags)  # type: ignore[arg-type]


def request_of(record: dict) -> Request:
    name, trial, step, params, reads, fresh = (record[k] for k in ("name", "trial", "step", "params", "reads", "fresh"))
    later = record.get("method", 1), record.get("generation")
    return Request(Study(*record["study"]), name, trial, step, params, setting_of(record), reads, fresh, *later)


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
