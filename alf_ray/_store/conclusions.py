"""The file studies.jsonl, which holds the *conclusion* of each search of several steps: how that search ended.

With its conclusion, a study is known to be over without replaying it. So it opens quickly, and it keeps its
recommendation when a later release changes its method. A conclusion has a *basis*: a digest of the strategy's keys
and of the points that it was drawn from. It counts only as long as the study still has that basis.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from alf_ray._errors import RunError
from alf_ray._samplers.point import Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._store import records
from alf_ray._strategies.strategy import Strategy

# A change to one of these keys does not reopen a finished search.
_KEYS_OUTSIDE_BASIS = {
    "repeats",
    "formulation",
    "fresh_reads",
    "sampler",
    "function",
    "file",
    "source",
    "max_seconds",
    "on_workers",
}
_BASIS_CHARACTERS = 20

Recommended = tuple[str, int] | PointSpec  # A stored point's trial name and step, or a spec that was never tried.


@dataclass(frozen=True)
class Conclusion:
    """How one search ended."""

    basis: str
    recommends: Recommended | None  # the search's own choice, if it made one
    diverged: bool = False  # whether a replay asked for other settings than the stored ones
    cut_short: bool = False  # whether time ran out


def basis_of(strategy: Strategy, marks: Sequence[float]) -> str:
    """Return the digest of a strategy's keys and of numbers that mark its points, such as their records' times."""
    keys = strategy.model_dump(mode="json", exclude=_KEYS_OUTSIDE_BASIS, exclude_defaults=True)
    text = json.dumps([keys, marks], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_BASIS_CHARACTERS]


class Conclusions:
    """The open file. It is only appended to, so a study's last line is the one that counts."""

    def __init__(self, path: Path | None) -> None:
        """Read the file. Without a path, as in a task, the conclusions are only held in memory."""
        self._path = path
        self.latest: dict[Study, Conclusion] = {}
        self.refresh()

    def refresh(self) -> None:
        """Read the file. A damaged line is passed over, which only costs a replay at the next resume."""
        if self._path is None or not self._path.exists():
            return
        for line in self._path.read_bytes().splitlines(keepends=True):
            record = records.parse(line)
            if record is not None:
                study = Study._make(record["study"])
                self.latest[study] = _conclusion_of(record)

    def append(self, study: Study, conclusion: Conclusion) -> None:
        """Store the conclusion as the study's latest."""
        if self._path is not None:
            self._write(self._path, line_of(study, conclusion))
        self.latest[study] = conclusion

    @staticmethod
    def _write(path: Path, line: bytes) -> None:
        try:
            with path.open("ab") as file:
                file.write(b"\n" + line)  # So it starts on a line of its own, even after a torn one.
        except OSError as error:
            raise RunError(f"{path}: cannot be written: {error.strerror}. Finished points are kept.") from None


def line_of(study: Study, conclusion: Conclusion) -> bytes:
    """Return the conclusion as the file has it."""
    return records.to_line(_record_of(study, conclusion))


def _record_of(study: Study, conclusion: Conclusion) -> dict[str, Any]:
    recommends: Any = conclusion.recommends
    if isinstance(recommends, PointSpec):
        recommends = records.written_spec(recommends)
    return {
        "study": study,
        "basis": conclusion.basis,
        "recommends": recommends,
        "diverged": conclusion.diverged,
        "cut_short": conclusion.cut_short,
    }


def _conclusion_of(record: dict[str, Any]) -> Conclusion:
    recommends = record["recommends"]
    if isinstance(recommends, dict):
        recommends = records.spec_of(recommends)
    elif isinstance(recommends, list):
        recommends = tuple(recommends)
    return Conclusion(
        basis=record["basis"],
        recommends=recommends,
        diverged=record.get("diverged", False),  # Store format 2 lacks both flags.
        cut_short=record.get("cut_short", False),
    )
