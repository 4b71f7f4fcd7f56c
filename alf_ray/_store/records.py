"""One point as one line of JSON with a checksum, and back. A record of format 1 is also one of format 2."""

import base64
import json
import time
import zlib
from typing import Any

import numpy as np

from alf_ray._annealing.reads import Reads
from alf_ray._formulation.residuals import Block
from alf_ray._formulation.setting import PerConstraint, Setting
from alf_ray._scoring.point import Request, Study

_OPENING, _MIDDLE, _CLOSING = b'{"crc32":"', b'","record":', b"}\n"
_BODY = len(_OPENING) + 8 + len(_MIDDLE)
_LISTED = 32  # up to so many values of μ or λ are written as a list that people can read


def encode(request: Request, outcome: Reads | str) -> bytes:
    """`outcome` is the reads, or the error that stands in their place."""
    setting = request.setting
    record: dict[str, Any] = {
        "study": request.study,
        "name": request.name,
        "trial": request.trial,
        "step": request.step,
        "params": request.params,
        "mu": _written(setting.mu),
        "lambda": [setting.lam] if isinstance(setting.lam, float) else _written(setting.lam),
        "sweeps": setting.sweeps,
        "reads": request.reads,
        "fresh": request.fresh,
        "method": request.method,
        "time": round(time.time(), 3),
    }
    optional = {"hot": setting.hot, "cold": setting.cold, "slack": setting.slack and _squeeze(setting.slack)}
    flags = {"by_label": setting.by_label, "scout": request.scout}
    record |= {key: value for key, value in (optional | flags).items() if value}
    if isinstance(outcome, str):
        return checked(record | {"error": outcome})
    record |= {key: getattr(outcome, key) for key in ("engine", "seconds", "best_value", "temperature")}
    record |= {key: _pack(getattr(outcome, key), "<f8") for key in ("objective", "trace")}
    record["best_solution"] = _pack(outcome.best_solution, "u1")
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


def request_of(record: dict) -> Request:
    mu, lam = (PerConstraint(_expand(v)) if isinstance(v, str) else v for v in (record["mu"], record["lambda"]))
    slack = _expand(record["slack"]) if "slack" in record else None
    setting = Setting(mu, lam, record["sweeps"], record.get("hot"), record.get("cold"), slack, "by_label" in record)
    name, trial, step, params, reads, fresh = (record[k] for k in ("name", "trial", "step", "params", "reads", "fresh"))
    later = record.get("method", 1), record.get("scout", False)
    return Request(Study(*record["study"]), name, trial, step, params, setting, reads, fresh, *later)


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
    )


def _written(numbers: float | PerConstraint) -> float | list[float] | str:
    if not isinstance(numbers, PerConstraint):
        return numbers
    return _squeeze(numbers) if len(numbers) > 8 * _LISTED else np.frombuffer(numbers, "<f8").tolist()


def _pack(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _unpack(text: str, dtype: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), dtype)


def _squeeze(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 1)).decode()


def _expand(text: str) -> bytes:
    return zlib.decompress(base64.b64decode(text))
