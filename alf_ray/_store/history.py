"""Telling a folder from its copies, which share its id.

Each run that changes a folder first adds a random chapter to the manifest's history. A view on a shared server bears
the mark of the folder that wrote it last. Another folder may go on with that view only if it has passed through the
marked state itself; a copy that has grown in another way has not, and gets a view of its own.
"""

import secrets

from alf_ray._store.store import Store


def add_chapter(store: Store) -> None:
    store.manifest.history.append((secrets.token_hex(8), store.log.finished))


def mark(store: Store) -> str:
    """The latest chapter, and the number of finished records."""
    return f"{_chapters(store)[-1]} {store.log.finished}"


def has_passed(store: Store, other: str | None) -> bool:
    """A view without a mark is from before the first chapter."""
    chapter, _, count = (other or "first 0").partition(" ")
    ends = [*(start for _, start in store.manifest.history), store.log.finished]
    return count.isdigit() and int(count) <= dict(zip(_chapters(store), ends, strict=True)).get(chapter, -1)


def _chapters(store: Store) -> list[str]:
    return ["first", *(name for name, _ in store.manifest.history)]
