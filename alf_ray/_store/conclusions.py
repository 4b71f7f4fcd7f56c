"""studies.jsonl: how each search of several steps ended.

With its conclusion, a study is known to be over without replaying it. So it keeps its recommendation when a later
release changes its method, and it opens quickly. A conclusion counts only for the keys and the points that it names.
"""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path

from alf_ray._errors import RunError
from alf_ray._scoring.point import Study
from alf_ray._search.strategy import Strategy
from alf_ray._store import records
from alf_ray._store.log import Entry


@dataclass(frozen=True)
class Conclusion:
    basis: str
    recommends: tuple[str, int] | None  # a trial's name and a step, if the strategy makes its own choice


def basis(strategy: Strategy, entries: list[Entry]) -> str:
    keys = strategy.model_dump(mode="json", exclude={"repeats", "formulation", "fresh_reads"}, exclude_defaults=True)
    return hashlib.sha256(json.dumps([keys, [e.time for e in entries]], sort_keys=True).encode()).hexdigest()[:20]


class Conclusions:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.latest: dict[Study, Conclusion] = {}
        self.refresh()

    def refresh(self) -> None:
        """A damaged line is passed over, which only costs a replay."""
        lines = self._path.read_bytes().splitlines(keepends=True) if self._path.exists() else []
        for record in filter(None, map(records.parse, lines)):
            recommends = record["recommends"] and tuple(record["recommends"])
            self.latest[Study(*record["study"])] = Conclusion(record["basis"], recommends)

    def append(self, study: Study, conclusion: Conclusion) -> None:
        try:
            with self._path.open("ab") as file:  # on a line of its own, even after a torn one
                file.write(b"\n" + records.checked({"study": study} | asdict(conclusion)))
        except OSError as error:
            raise RunError(f"{self._path}: cannot be written: {error.strerror}. Finished points are kept.") from None
        self.latest[study] = conclusion
