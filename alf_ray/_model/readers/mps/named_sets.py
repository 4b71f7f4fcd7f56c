"""Checks the named sets of values in the RHS, RANGES and BOUNDS sections of an MPS file.

A line of these sections may begin with the name of a set. Where a section has several sets, some solvers read the
first, and others read all. All are read here, with a warning, unless two of them give a value to the same thing.
"""

from pathlib import Path

from alf_ray._model.readers.mps.fields import UnsupportedLineError
from alf_ray._text import warn


class NamedSets:
    """The sets that one section has named so far."""

    def __init__(self, section: str, path: Path) -> None:
        self._section = section
        self._path = path
        self._first_set: str | None = None
        self._has_warned = False
        self._set_by_target: dict[str, str] = {}

    def record(self, set_name: str, targets: list[str]) -> None:
        """Note that a set gives values to the targets, which are phrases such as "the upper bound of x"."""
        for target in targets:
            earlier_set = self._set_by_target.setdefault(target, set_name)
            if earlier_set != set_name:
                raise UnsupportedLineError(
                    f"{target} has a second value: {self._section} has the sets {earlier_set} and {set_name}. "
                    "Keep one of them"
                )
        if self._first_set is None:
            self._first_set = set_name
        if set_name != self._first_set and not self._has_warned:
            self._has_warned = True
            warn(
                f"{self._path}: {self._section} has the sets {self._first_set} and {set_name}. All are read, where "
                "some solvers read only the first."
            )
