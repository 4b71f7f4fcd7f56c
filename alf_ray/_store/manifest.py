"""The file manifest.json, which holds the resolved experiment, its instances, and the versions that wrote them."""

import json
import os
import shlex
from contextlib import suppress
from pathlib import Path

from pydantic import AliasChoices, BaseModel, Field, ValidationError

from alf_ray._config.profile import Profile
from alf_ray._config.spec import ExperimentSpec
from alf_ray._errors import InputError, RunError
from alf_ray._solver.optimum import Optimum

STORE_FORMAT = 4  # the store format that this release writes
MANIFEST_FILE = "manifest.json"
PENDING_OPTIMUM = Optimum(value=1.0, source="unknown")  # stands in for an f* that is still to be searched for

# Reading a file that is no manifest, or no longer one, ends in one of these.
_DAMAGE_ERRORS = (
    json.JSONDecodeError,
    UnicodeDecodeError,
    ValidationError,
    KeyError,
    TypeError,
    AttributeError,
    OSError,
)
_MAX_CAUSE_CHARACTERS = 300
# Under pydantic 2.10, format 1 was written with two keys under their names in Python.
_KEYS_BY_PYTHON_NAME = {"lam": "lambda", "class_": "class"}


class Abilities(BaseModel):
    """What a sampler can do on one instance. It is stored, so that reading a folder never imports its samplers."""

    sweeps: int | None  # of a read whose setting gives none
    # See `Sampler.tunable`. An earlier format calls it "dials".
    tunable: list[str] = Field(default=[], validation_alias=AliasChoices("tunable", "dials"))


class Instance(Abilities):
    """One instance of the experiment. The abilities that it inherits are those of the experiment's sampler."""

    name: str
    origin: str  # where it was read or generated from
    digest: str
    file: str  # its copy, relative to the output folder
    optimum: float  # f*, as it was known before any read
    optimum_source: str
    solution: str | None = None  # If f* was searched for: the bits of a solution with that value, packed, as hex.
    samplers: dict[str, Abilities] = {}  # by label, for the strategies that have a sampler of their own
    group: str | None = None  # Formats 1 and 2 have none.
    held_out: bool = False
    active: bool = True  # False once the experiment file drops the instance. Its points stay, and it gets no more.

    @property
    def has_optimum(self) -> bool:
        """Whether f* is known. Until then `optimum` is a placeholder, and the instance has no points."""
        return self.optimum_source != PENDING_OPTIMUM.source


class Manifest(BaseModel):
    """The content of manifest.json."""

    format: int = STORE_FORMAT
    id: str  # Copies of the folder share it.
    versions: list[dict[str, str]]  # of the libraries, in each environment that has driven the experiment
    settings: ExperimentSpec  # Its strategies include those that the experiment file has dropped,
    dropped: list[str] = []  # and these are their labels.
    instances: list[Instance]
    profile: Profile = Profile()
    history: list[tuple[str, int]] = []  # each chapter's name and start: see history.py

    def result_keys(self) -> dict:
        """Return the part that results depend on, as JSON data."""
        return self.model_dump(mode="json", exclude={"format", "versions", "profile", "history"})


def read_manifest(folder: Path) -> Manifest:
    """Read an output folder's manifest, in this format or any earlier one."""
    path = folder / MANIFEST_FILE
    try:
        data = json.loads(path.read_bytes())
        if data["format"] > STORE_FORMAT:
            raise InputError(
                f"{folder} has store format {data['format']}, which is newer than this alf-ray's ({STORE_FORMAT}). "
                "Upgrade alf-ray to open it."
            )
        _rename_python_keys(data["settings"])
        manifest = Manifest.model_validate(data)
        _correct_sweeps(manifest)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(_why_no_output_folder(folder)) from None
    except _DAMAGE_ERRORS as error:
        cause = " ".join(str(error).split())  # on one line
        raise RunError(f"{path} is damaged or unreadable: {cause[:_MAX_CAUSE_CHARACTERS]}") from None
    return manifest


def _rename_python_keys(settings: dict) -> None:
    """Give the keys of the sampler and of the strategies the names that they have in an experiment file."""
    sections = [settings.get("sampler", {}), *settings["strategies"].values()]
    for section in sections:
        for python_name, key in _KEYS_BY_PYTHON_NAME.items():
            if python_name in section:
                section[key] = section.pop(python_name)


def _correct_sweeps(manifest: Manifest) -> None:
    """Put in the true sweeps of a sampler with its own schedule, for which an earlier release stored the default."""
    scheduled_sweeps = manifest.settings.sampler.scheduled_sweeps()
    for instance in manifest.instances:
        if scheduled_sweeps and instance.sweeps:
            instance.sweeps = scheduled_sweeps


def _why_no_output_folder(path: Path) -> str:
    """Return the message for a path that has no manifest, with a guess at what the user meant."""
    if not path.exists():
        return f"{path}: there is no such folder"
    if path.is_dir():
        return f"{path} is not the output folder of an experiment: it has no {MANIFEST_FILE}"
    mistake = f"{path} is a file, not an output folder."
    is_inside_output_folder = (path.parent / MANIFEST_FILE).is_file()
    if is_inside_output_folder and path.suffix not in (".yaml", ".yml"):
        return f"{mistake} Give the folder that holds it: {path.parent}"
    return (
        f"{mistake} If it is an experiment file, `alf-ray run {shlex.quote(str(path))}` runs or resumes it, "
        "by default in results/NAME"
    )


def write_atomically(path: Path, data: bytes, durable: bool = True) -> None:
    """Replace a file so that a crash leaves the old content or the new. If it is `durable`, so does a power cut."""
    temporary = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        raise RunError(f"{path}: cannot be written: {error.strerror}") from None
