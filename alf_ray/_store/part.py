"""A part of a store, from which a task opens a store of its own.

That store has only some instances and some studies' records, and keeps in memory whatever is added to it. So the same
loop and the same analysis run on a worker as on the driver.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from alf_ray._samplers.point import Study
from alf_ray._store.conclusions import Conclusion
from alf_ray._store.manifest import Instance, Manifest
from alf_ray._store.record_file import Excerpt
from alf_ray._store.store import EncodedProblem, Store


@dataclass(frozen=True)
class Part:
    """What differs from task to task. The manifest and the problems travel apart, since many tasks share them."""

    folder: Path
    instances: list[Instance]
    excerpt: Excerpt
    conclusions: dict[Study, Conclusion]

    def open(self, manifest: Manifest, problems: Sequence[EncodedProblem]) -> Store:
        """Return the task's store. `problems` are those of its instances, in their order, or none at all."""
        own_manifest = manifest.model_copy(update={"instances": self.instances})
        by_name = {instance.name: problem for instance, problem in zip(self.instances, problems, strict=bool(problems))}
        store = Store(self.folder, own_manifest, by_name, self.excerpt)
        store.conclusions.latest.update(self.conclusions)
        return store


def part_of(store: Store, instances: Sequence[str], studies: Sequence[Study], with_bytes: bool = False) -> Part:
    """Return these instances with these studies' records. `with_bytes` is for a task that cannot see the folder."""
    conclusions = {}
    for study in studies:
        # Only here can a held-out study's conclusion be checked against its group. The task checks the others itself.
        is_held_out = store.instances[study.instance].held_out
        conclusion = store.conclusion(study) if is_held_out else store.conclusions.latest.get(study)
        if conclusion:
            conclusions[study] = conclusion
    return Part(
        folder=store.folder,
        instances=[store.instances[name] for name in instances],
        excerpt=store.log.file.excerpt(studies, with_bytes),
        conclusions=conclusions,
    )
