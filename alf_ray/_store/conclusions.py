"""studies.jsonl: how each search of several steps ended.

With its conclusion, a study is known to be over without replaying it. So it keeps its recommendation when a later
release changes its method, and it opens quickly. A conclusion counts only for the keys and the points that it names.
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

from alf_ray._errors import RunError
from alf_ray._samplers.point import Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._store import records
from alf_ray._store.log import Entry
from alf_ray._strategies.strategy import Strategy

_BESIDE_THE_SEARCH = {"repeats", "formulation", "fresh_reads", "sampler", "function", "file", "source", "max_seconds"}
Recommended = tuple[str, int] | PointSpec  # a trial's name and a step, or a spec that the search did not try


@dataclass(frozen=True)
class Conclusion:
    basis: str
    recommends: Recommended | None  # the search's own choice
    diverged: bool = False  # whether a replay asked for other settings than the stored ones
    cut_short: bool = False  # whether time ran out


def basis(strategy: Strategy, entries: list[Entry]) -> str:
    """`entries` are the points that the conclusion rests on."""
    keys = strategy.model_dump(mode="json", exclude=_BESIDE_THE_SEARCH, exclude_defaults=True)
    return hashlib.sha256(json.dumps([keys, [e.time for e in entries]], sort_keys=True).encode()).hexdigest()[:20]


class Conclusions:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.latest: dict[Study, Conclusion] = {}
        self.refresh()

    def refresh(self) -> None:
        """A damaged line is passed over, which only costs a replay at the next resume."""
        lines = self._path.read_bytes().splitlines(keepends=True) if self._path.exists() else []
        for record in filter(None, map(records.parse, lines)):
            chosen = record["recommends"]
            recommends = records.spec_of(chosen) if isinstance(chosen, dict) else chosen and tuple(chosen)
            self.latest[Study(*record["study"])] = Conclusion(
                record["basis"], recommends, *(record.get(key, False) for key in ("diverged", "cut_short"))
            )

    def append(self, study: Study, conclusion: Conclusion) -> None:
        record = {"study": study} | vars(conclusion)
        if isinstance(conclusion.recommends, PointSpec):
            record["recommends"] = records.written_spec(conclusion.recommends)
        try:
            with self._path.open("ab") as file:  # on a line of its own, even after a torn one
                file.write(b"\n" + records.checked(record))
        except OSError as error:
            raise RunError(f"{self._path}: cannot be written: {error.strerror}. Finished points are kept.") from None
        self.latest[study] = conclusion
