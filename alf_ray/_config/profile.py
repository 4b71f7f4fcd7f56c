"""A profile, which says where an experiment runs and is logged. The manual calls it the configuration.

Secrets stay in the environment. In place of a password, an address holds a *placeholder*, `${NAME}`, which is filled in
only when the address is used.
"""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

from pydantic import Field, model_validator

from alf_ray._config.document import Document
from alf_ray._errors import InputError
from alf_ray._schema import Int, Section, error_at_key

_PLACEHOLDER = re.compile(r"\$\{(?P<variable>\w+)\}")
_PASSWORD = re.compile(
    r"://[^/:?]*:([^?]*)@"  # after the user's name
    r"|(?<![\w+])https?://([^/:?]*)@"  # a token in place of the user's name, in a web address
    r"|[?&]\w*(?:pass|pwd|token|secret)\w*=([^&]*)",  # in the query
    re.IGNORECASE,
)
_CREDENTIALS_OR_QUERY = re.compile(r"(?<=://)[^/]*@|\?.*")
_SECRET_VARIABLES = ("PGPASSWORD", "MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN")  # which the libraries read


class _AddressSection(Section):
    """A section that holds addresses, and refuses a password that is written out in one."""

    @model_validator(mode="before")
    @classmethod
    def _no_passwords(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key, value in data.items():
            if not all(_PLACEHOLDER.fullmatch(password) for password in _passwords(str(value))):
                raise error_at_key(key, "holds a password. Write ${NAME} in its place, and set NAME in the environment")
        return data


class RayProfile(_AddressSection):
    address: str | None = None
    workers: Annotated[Int, Field(ge=1)] | None = None


class OptunaProfile(_AddressSection):
    storage: str | None = None


class MlflowProfile(_AddressSection):
    tracking_uri: str | None = None
    log: Literal["all", "best"] = "all"


class Profile(Section):
    """The keys of a profile. Its addresses still hold their placeholders, so it is safe to store."""

    ray: RayProfile = RayProfile()
    optuna: OptunaProfile = OptunaProfile()
    mlflow: MlflowProfile = MlflowProfile()

    def addresses(self) -> list[str]:
        """Return the addresses that are set."""
        return [url for url in (self.ray.address, self.optuna.storage, self.mlflow.tracking_uri) if url]

    def without_passwords(self, message: str) -> str:
        """Return a library's message with *** for each password, whether it is escaped as in a URL or not."""
        for secret in self._secrets():
            message = message.replace(quote(secret, safe=""), "***")
            message = message.replace(secret, "***")
        return message

    def _secrets(self) -> list[str]:
        secrets = [os.environ.get(variable, "") for variable in _SECRET_VARIABLES]
        for url in self.addresses():
            # A variable may hold the password alone, or a whole address with a password in it.
            secrets += [os.path.expandvars(placeholder) for placeholder in _passwords(url)]
            secrets += _passwords(os.path.expandvars(url))
        return [secret for secret in secrets if secret]


def load_profile(path: str | os.PathLike) -> Profile:
    """Read a profile, and check that the environment can fill in its placeholders. An empty file is the default."""
    document = Document.read(Path(path).expanduser())
    document.data = document.data or {}
    profile = document.validate(Profile)
    for url in profile.addresses():
        expand_placeholders(url, str(path))
    return profile


def expand_placeholders(url: str | None, source: str = "the configuration") -> str | None:
    """Fill in an address's placeholders from the environment. A password is escaped, so it may hold any character."""
    if url is None:
        return None
    password_spans = [match.span() for match in _PASSWORD.finditer(url)]

    def value_of(placeholder: re.Match) -> str:
        variable = placeholder["variable"]
        if variable not in os.environ:
            raise InputError(f"{source}: {url} needs the environment variable {variable}, which is not set")
        value = os.environ[variable]
        is_password = any(start <= placeholder.start() < end for start, end in password_spans)
        return quote(value, safe="") if is_password else value

    return _PLACEHOLDER.sub(value_of, url)


def without_credentials(url: str) -> str:
    """Return the address without its user, password and query, so that it can be shown."""
    return _CREDENTIALS_OR_QUERY.sub("", url)


def _passwords(url: str) -> list[str]:
    """Return whatever stands in the places of an address that hold a password."""
    passwords = []
    for match in _PASSWORD.finditer(url):
        passwords += [group for group in match.groups() if group]
    return passwords
