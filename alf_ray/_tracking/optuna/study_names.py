"""The names that a study can have in Optuna's storage."""

import hashlib
import itertools
from collections.abc import Iterator
from urllib.parse import quote

from alf_ray._samplers.point import Study
from alf_ray._store.store import Store

MAX_NAME_CHARACTERS = 512  # the width of Optuna's column
_SUFFIX_CHARACTERS = 12  # kept free for " (copy 2)" and its like


def full_name(store: Store, study: Study) -> str:
    """Return "experiment (id)/instance/strategy/repeat", with the last three parts percent-encoded."""
    parts = [quote(str(part), safe=" ") for part in study]
    return "/".join([_experiment_part(store), *parts])


def compact_name(store: Store, study: Study) -> str:
    """Return a name for a study whose full name is too long.

    Each part has about 150 characters at most, so all fit if they are not encoded. A hash keeps the names distinct.
    """
    parts = [str(part).replace("/", "_") for part in study]
    digest = hashlib.sha256(full_name(store, study).encode()).hexdigest()
    return "/".join([_experiment_part(store), *parts, digest[:8]])


def name_and_copies(name: str) -> Iterator[str]:
    """Yield the name, and then without end the names to use in its place if it is taken."""
    yield name
    stem = name[: MAX_NAME_CHARACTERS - _SUFFIX_CHARACTERS]
    for number in itertools.count(2):
        yield f"{stem} (copy {number})"


def _experiment_part(store: Store) -> str:
    return f"{store.settings.name} ({store.manifest.id[:8]})"
