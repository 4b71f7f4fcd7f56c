"""One point as one line of JSON with a checksum, and back."""

import base64
import json
import time
import zlib
from typing import Any

import numpy as np

from alf_ray._annealing.reads import Reads, Setting
from alf_ray._scoring.point import Request, Study

_OPENING, _MIDDLE, _CLOSING = b'{"crc32":"', b'","record":', b"}\n"
_BODY = len(_OPENING) + 8 + len(_MIDDLE)


def encode(request: Request, outcome: Reads | str) -> bytes:
    """`outcome` is the reads, or the error that stands in their place."""
    setting = request.setting
    record: dict[str, Any] = {
        "study": request.study,
        "name": request.name,
        "trial": request.trial,
        "step": request.step,
        "params": request.params,
        "mu": setting.mu,
        "lambda": setting.lam,
        "sweeps": setting.sweeps,
        "reads": request.reads,
        "fresh": request.fresh,
        "time": round(time.time(), 3),
    }
    if isinstance(outcome, str):
        record["error"] = outcome
    else:
        record |= {"engine": outcome.engine, "seconds": outcome.seconds, "best_value": outcome.best_value}
        record |= {key: _pack(getattr(outcome, key), "<f8") for key in ("objective", "residual", "room", "trace")}
        record |= {key: _pack(getattr(outcome, key), "u1") for key in ("violated", "best_solution")}
    body = json.dumps(record, separators=(",", ":"), allow_nan=False).encode()
    return b"%s%08x%s%s%s" % (_OPENING, zlib.crc32(body), _MIDDLE, body, _CLOSING)


def parse(line: bytes) -> dict | None:
    """The record, or None unless the line is exactly as it was written."""
    body = line[_BODY : -len(_CLOSING)]
    if line[:_BODY] != b"%s%08x%s" % (_OPENING, zlib.crc32(body), _MIDDLE) or not line.endswith(_CLOSING):
        return None
    return json.loads(body.decode())


def request_of(record: dict) -> Request:
    setting = Setting(record["mu"], tuple(record["lambda"]), record["sweeps"])
    name, trial, step, params = (record[key] for key in ("name", "trial", "step", "params"))
    return Request(Study(*record["study"]), name, trial, step, params, setting, record["reads"], record["fresh"])


def reads_of(record: dict) -> Reads:
    objective = _unpack(record["objective"], "<f8")
    violated = _unpack(record["violated"], "?")
    shape = (len(objective), len(violated) // len(objective))
    return Reads(
        objective,
        violated.reshape(shape),
        _unpack(record["residual"], "<f8").reshape(shape),
        _unpack(record["room"], "<f8").reshape(shape),
        _unpack(record["trace"], "<f8").reshape(-1, 4),
        record["best_value"],
        _unpack(record["best_solution"], "u1"),
        record["seconds"],
        record["engine"],
    )


def _pack(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _unpack(text: str, dtype: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), dtype)
