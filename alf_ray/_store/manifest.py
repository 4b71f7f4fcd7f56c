"""manifest.json: the resolved experiment, its instances, and what wrote them."""

import json
import os
import shlex
from pathlib import Path

from pydantic import AliasChoices, BaseModel, Field, ValidationError

from alf_ray._config.profile import Profile
from alf_ray._config.spec import Settings
from alf_ray._errors import InputError, RunError

FORMAT = 3
MANIFEST = "manifest.json"


class Abilities(BaseModel):
    """A sampler's on one instance. They are kept so that reading a folder never imports its samplers."""

    sweeps: int | None  # of a read, by default
    tunable: list[str] = Field(default=[], validation_alias=AliasChoices("tunable", "dials"))


class Instance(Abilities):
    """With the abilities of the experiment's sampler."""

    name: str
    origin: str
    digest: str
    file: str
    optimum: float
    optimum_source: str
    solution: str | None = None  # the bits of one with that value, packed, in hexadecimal, if f* was searched for
    samplers: dict[str, Abilities] = {}  # by label, for the strategies that have their own
    group: str | None = None  # formats 1 and 2 have none
    held_out: bool = False
    active: bool = True  # False once the experiment file drops it: its points stay, and it gets no more


class Manifest(BaseModel):
    format: int = FORMAT
    id: str
    versions: list[dict[str, str]]  # of each environment that drove the experiment
    settings: Settings  # its strategies include those that the experiment file has dropped
    dropped: list[str] = []
    instances: list[Instance]
    profile: Profile = Profile()
    history: list[tuple[str, int]] = []  # see history.py

    def described(self) -> dict:
        """The part that results depend on."""
        return self.model_dump(mode="json", exclude={"format", "versions", "profile", "history"})


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        data = json.loads(path.read_bytes())
        if data["format"] > FORMAT:
            raise InputError(
                f"{folder} has store format {data['format']}, which is newer than this alf-ray's ({FORMAT}). "
                "Upgrade alf-ray to open it."
            )
        return _corrected(Manifest.model_validate(_with_aliases(data)))
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(_why_no_output_folder(folder)) from None
    except (
        json.JSONDecodeError,
        UnicodeDecodeError,
        ValidationError,
        KeyError,
        TypeError,
        AttributeError,
        OSError,
    ) as error:
        raise RunError(f"{path} is damaged or unreadable: {' '.join(str(error).split())[:300]}") from None


def _why_no_output_folder(path: Path) -> str:
    if not path.exists():
        return f"{path}: there is no such folder"
    if path.is_dir():
        return f"{path} is not the output folder of an experiment: it has no {MANIFEST}"
    mistake = f"{path} is a file, not an output folder."
    if (path.parent / MANIFEST).is_file() and path.suffix not in (".yaml", ".yml"):
        return f"{mistake} Give the folder that holds it: {path.parent}"
    return (
        f"{mistake} If it is an experiment file, `alf-ray run {shlex.quote(str(path))}` runs or resumes it, "
        "by default in results/NAME"
    )


def _with_aliases(data: dict) -> dict:
    """Under pydantic 2.10, format 1 was written with these two keys under their names in Python."""
    for section in [data["settings"].get("sampler", {}), *data["settings"]["strategies"].values()]:
        for name, key in [("lam", "lambda"), ("class_", "class")]:
            if name in section:
                section[key] = section.pop(name)
    return data


def _corrected(manifest: Manifest) -> Manifest:
    """A folder may record the default sweeps for a sampler that ran a schedule of its own."""
    for instance in manifest.instances:
        instance.sweeps = instance.sweeps and (manifest.settings.sampler.scheduled_sweeps() or instance.sweeps)
    return manifest


def write_atomically(path: Path, data: bytes) -> None:
    """Replace a file so that a crash leaves the old content or the new."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise RunError(f"{path}: cannot be written: {error.strerror}") from None
