"""`custom`: a user's own generator. It runs on the driver, and only while an experiment is run or resumed."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, JsonValue, ValidationError, model_validator

from alf_ray._errors import InputError
from alf_ray._limits import MAX_READ_VALUES
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Params
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._schema import Number
from alf_ray._strategies.custom import user_code
from alf_ray._strategies.space import OPTION
from alf_ray._strategies.strategy import Context, Count, Method, Strategy, WithAxes
from alf_ray._strategies.transfer import Trained
from alf_ray._text import warn

_AXES = ("sweeps", "hot", "cold", "slack", "options", "relative")


class Custom(WithAxes):
    function: str  # FILE.py:NAME or MODULE:NAME
    transfer_: str | None = Field(default=None, alias="transfer")  # the name of another function of that file
    max_points: Count = 1000
    max_seconds: Annotated[Number, Field(gt=0, le=1e6)] = 30.0  # from one yield to the next
    # The others are filled in for the output folder.
    arguments: dict[str, JsonValue] = Field(default_factory=dict)  # all keys that are none of these
    file: str | None = None
    source: str | None = None  # a digest of its code
    object: Any = Field(default=None, exclude=True)  # the function itself, once it has been loaded or given
    transfer_object: Any = Field(default=None, exclude=True)

    @model_validator(mode="wrap")
    @classmethod
    def _gather_arguments(cls, given: Any, handler: Callable[[Any], Self]) -> Self:
        if not isinstance(given, Mapping) or {"arguments", "source"} <= given.keys():
            return handler(given)
        own = {*cls.model_fields, "transfer"} - {
            *_AXES,
            "arguments",
            "file",
            "source",
            "object",
            "transfer_",
            "transfer_object",
        }
        keys = {key: value for key, value in given.items() if key in own}
        keys["arguments"] = {key: value for key, value in given.items() if key not in own}
        if callable(function := keys.get("function")):
            keys |= {"function": user_code.name_of(function), "object": function}
        if callable(transfer := keys.get("transfer")):
            keys |= {"transfer": user_code.name_of(transfer), "transfer_object": transfer}
        return handler(keys)

    def resolved(self, base: Path) -> Self:
        """A key such as `sweeps` is an axis, unless the function has a parameter of that name."""
        function = self.object or user_code.load(self.function, base)
        signature = inspect.signature(function)
        axes = {key: self.arguments[key] for key in _AXES if key in self.arguments and key not in signature.parameters}
        arguments = {key: value for key, value in self.arguments.items() if key not in axes}
        try:
            signature.bind(None, **arguments)
        except TypeError as error:
            raise InputError(
                f"{self.function}{signature} cannot be called with a study and these keys: {error}"
            ) from None
        found = {"arguments": arguments, "file": user_code.file_of(function), "source": user_code.digest(function)}
        if self.transfer_ and not self.transfer_object:
            own = self.transfer_ if ":" in self.transfer_ else f"{self.function.rpartition(':')[0]}:{self.transfer_}"
            found["transfer_object"] = user_code.load(own, base)
        try:
            return self.model_validate(self.model_dump() | self._objects() | axes | found | {"object": function})
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(f"{fault.get('ctx', {}).get('key') or fault['loc'][0]}: {fault['msg']}") from None

    def _objects(self) -> dict[str, Any]:
        return {"sampler": self.sampler, "transfer_object": self.transfer_object}

    def transfer(self, study: Context, group: Sequence[Trained]) -> Setting | PointSpec:
        if not self.transfer_:
            return super().transfer(study, group)
        function = self.transfer_object or self._beside(self.transfer_.rpartition(":")[2])
        with user_code.guarded(function, self.max_seconds):
            setting = function(study, list(group))
        return _checked(setting, study, f"{user_code.place(function)}: it returned")

    def loaded(self) -> Any:
        """For an experiment that is resumed from its folder."""
        return self.object or self._beside(self.function.rpartition(":")[2])

    def _beside(self, name: str) -> Any:
        """A function of the same file or module."""
        if self.file is None:
            raise InputError(f"{self.function} was given in Python, and is not stored. Make the same call again.")
        place = self.function.rpartition(":")[0]
        return user_code.load(f"{self.file if place.endswith('.py') else place}:{name}", Path())

    def steps(self) -> int:
        return max(2, self.max_points)  # a trial of one step would not be replayed

    def fixed(self, epsilon: float) -> dict[str, Any]:
        return {
            "function": self.function.rpartition(":")[2],
            **self.arguments,
            "relative": self.relative,
            "epsilon": epsilon,
        }

    def run(self, study: Context, params: Params) -> Method:
        """Pass the user's settings on, once they are checked. Whatever goes wrong is an InputError."""
        function, count = self.loaded(), 0
        answer: Any = None
        asked: Any
        with user_code.guarded(function, self.max_seconds):
            generator = function(study, **self.model_dump()["arguments"])
        place = user_code.place(function, generator)
        if not hasattr(generator, "send"):
            raise InputError(f"{place}: the function should yield settings, but it has no `yield`")
        while True:
            try:
                with user_code.guarded(function, self.max_seconds):
                    asked = generator.send(answer)
            except StopIteration as end:
                if end.value is None and not count:
                    raise InputError(f"{place}: it ended without yielding or returning a setting") from None
                return None if end.value is None else _checked(end.value, study, f"{place}: it returned")
            place, listed = user_code.place(function, generator), isinstance(asked, list | tuple) and len(asked) > 0
            settings = [_checked(one, study, f"{place}: it yielded") for one in (asked if listed else [asked])]
            if (count := count + len(settings)) > self.max_points:
                raise InputError(
                    f"{place}: it has not ended after {self.max_points:,} points. If it needs more, raise `max_points`"
                )
            answer = yield settings if listed else settings[0]


def reloaded(label: str, stored: Strategy) -> Strategy:
    """A folder's strategy, for resuming. If its function cannot be had, that fails its unfinished studies later."""
    if not isinstance(stored, Custom):
        return stored
    with suppress(InputError):
        function = stored.loaded()
        now = stored.model_copy(update={"object": function, "source": user_code.digest(function)})
        warn_if_edited(label, stored, now)
        return now
    return stored


def warn_if_edited(label: str, before: Strategy, now: Strategy) -> None:
    if isinstance(before, Custom) and isinstance(now, Custom) and user_code.edited(before.source, now.source):
        warn(
            f"the function of {label}, {now.function}, or a file that it imports has been edited since this folder "
            "last ran it. Its stored points are kept, and its finished studies are not run again. To measure it anew, "
            "give it a new label."
        )


def _checked(setting: Any, study: Context, where: str) -> Setting:
    if not isinstance(setting, Setting):
        raise InputError(f"{where} {setting!r:.60}, which is not an alf_ray.Setting")
    count = len(study.problem.constraints)
    try:
        for name in ("mu", "lambda_"):
            if (size := np.size(getattr(setting, name))) not in (1, count):
                raise InputError(f"{name} has {size:,} values, but the model has {count:,} constraints")
        if setting.hot and setting.cold and setting.hot < setting.cold:
            raise InputError("hot is below cold")
        if (setting.reads or 0) * study.encoding.size > MAX_READ_VALUES:
            raise InputError(f"{setting.reads:,} reads of this model are over the limit")
        if setting.slack:
            study.sampler.check(encode(study.problem, setting.slack))
        given = {key for key in ("sweeps", "hot", "cold") if getattr(setting, key)} - study.tunable
        given -= {"sweeps"} if setting.sweeps == study.sweeps else set()
        study.sampler.check_varied(given | {OPTION + name for name in setting.options})
    except InputError as error:
        raise InputError(f"{where} a setting that cannot be used: {error}") from None
    return setting
