"""Telling an output folder from its copies, which have the same id.

Each run that changes a folder first adds a *chapter* to the manifest's history: a random name, with the number of
finished records at its start. A *mark* names a state of the folder: its latest chapter, and its number of records.

A view on a shared server bears the mark of the folder that wrote it last. Another folder may go on with that view only
if it has passed through the marked state itself. A copy that has grown in another way has not, and gets its own view.
"""

import secrets

from alf_ray._store.store import Store

_FIRST_CHAPTER = "first"  # the time before the history's first entry


def add_chapter(store: Store) -> None:
    """Start a new chapter. The caller saves the manifest."""
    name = secrets.token_hex(8)
    store.manifest.history.append((name, store.log.file.finished_count))


def current_mark(store: Store) -> str:
    """Return the mark of the folder's present state."""
    latest_chapter = _FIRST_CHAPTER
    if store.manifest.history:
        latest_chapter, _ = store.manifest.history[-1]
    return f"{latest_chapter} {store.log.file.finished_count}"


def has_passed(store: Store, other: str | None) -> bool:
    """Return whether the folder has ever been in the state that the mark `other` names."""
    if not other:
        return True  # A view without a mark is older than all chapters.
    chapter, _, record_count = other.partition(" ")
    chapter_ends = _chapter_ends(store)
    if chapter not in chapter_ends or not record_count.isdigit():
        return False
    return int(record_count) <= chapter_ends[chapter]


def _chapter_ends(store: Store) -> dict[str, int]:
    """Return the number of finished records at the end of each chapter, which is where the next one starts."""
    ends = {}
    chapter = _FIRST_CHAPTER
    for next_chapter, next_start in store.manifest.history:
        ends[chapter] = next_start
        chapter = next_chapter
    ends[chapter] = store.log.file.finished_count
    return ends
