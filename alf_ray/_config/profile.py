"""Where an experiment runs and is logged. Secrets stay in the environment: a profile holds only `${NAME}`."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

from pydantic import Field, model_validator

from alf_ray._config.document import Document
from alf_ray._errors import InputError
from alf_ray._schema import Int, Section, mistake

_VARIABLE = re.compile(r"\$\{(\w+)\}")
# After the user's colon; a token in place of the user of a web address; or in the query.
_PASSWORD = re.compile(
    r"://[^/:?]*:([^?]*)@|(?<![\w+])https?://([^/:?]*)@|[?&]\w*(?:pass|pwd|token|secret)\w*=([^&]*)", re.I
)


def _passwords(url: str) -> list[str]:
    return [secret for match in _PASSWORD.finditer(url) for secret in match.groups() if secret]


class _Addresses(Section):
    @model_validator(mode="before")
    @classmethod
    def _no_passwords(cls, given: Any) -> Any:
        for key, value in given.items() if isinstance(given, dict) else ():
            if not all(map(_VARIABLE.fullmatch, _passwords(str(value)))):
                raise mistake(key, "holds a password. Write ${NAME} in its place, and set NAME in the environment")
        return given


class RayProfile(_Addresses):
    address: str | None = None
    workers: Annotated[Int, Field(ge=1)] | None = None


class OptunaProfile(_Addresses):
    storage: str | None = None


class MlflowProfile(_Addresses):
    tracking_uri: str | None = None
    log: Literal["all", "best"] = "all"


class Profile(Section):
    ray: RayProfile = RayProfile()
    optuna: OptunaProfile = OptunaProfile()
    mlflow: MlflowProfile = MlflowProfile()

    def addresses(self) -> list[str]:
        return [url for url in (self.ray.address, self.optuna.storage, self.mlflow.tracking_uri) if url]

    def scrub(self, message: str) -> str:
        """A library's message with this profile's passwords taken out."""
        secrets = [os.environ.get(name) for name in ("PGPASSWORD", "MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN")]
        for url in self.addresses():
            secrets += [os.path.expandvars(place) for place in _passwords(url)] + _passwords(os.path.expandvars(url))
        for secret in filter(None, secrets):
            message = message.replace(quote(secret, safe=""), "***").replace(secret, "***")
        return message


def load_profile(path: str | os.PathLike) -> Profile:
    document = Document.read(Path(path).expanduser())
    document.data = document.data or {}
    profile = document.validate(Profile)
    for url in profile.addresses():
        expand(url, str(path))
    return profile


def expand(url: str | None, source: str = "the configuration") -> str | None:
    """Fill in `${NAME}` from the environment, escaped where it is a password."""
    if url is None:
        return None
    passwords = [match.span() for match in _PASSWORD.finditer(url)]

    def value(match: re.Match) -> str:
        if match[1] not in os.environ:
            raise InputError(f"{source}: {url} needs the environment variable {match[1]}, which is not set")
        secret = any(start <= match.start() < end for start, end in passwords)
        return quote(os.environ[match[1]], safe="") if secret else os.environ[match[1]]

    return _VARIABLE.sub(value, url)


def without_credentials(url: str) -> str:
    return re.sub(r"(?<=://)[^/]*@|\?.*", "", url)
