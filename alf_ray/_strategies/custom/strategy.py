"""The strategy `custom`: a user's own generator.

It runs on the driver unless it has `on_workers`, and only while an experiment is run or resumed. Reading a folder
never loads the user's code.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, JsonValue, ValidationError, model_validator

from alf_ray._errors import InputError
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Params
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._schema import Number
from alf_ray._strategies.checks import check_setting
from alf_ray._strategies.custom import user_code
from alf_ray._strategies.custom.digests import function_digest, shows_edit
from alf_ray._strategies.custom.user_code import Reference
from alf_ray._strategies.strategy import Count, Strategy, StudyContext, TrialGenerator, WithAxes
from alf_ray._strategies.transfer import TrainingStudy
from alf_ray._text import warn

# These keys are never passed to the user's function.
_RESERVED_KEYS = {*Strategy.model_fields, "function", "transfer", "max_points", "max_seconds", "on_workers"}
# These are passed to it if it has a parameter of that name. Otherwise they mean what they do for any strategy.
_AXIS_KEYS = ("sweeps", "hot", "cold", "slack", "options", "relative")


class Custom(WithAxes):
    """Each trial runs the user's function once. The keys that alf-ray does not know become its keywords."""

    function: str  # FILE.py:NAME or MODULE:NAME
    transfer_: str | None = Field(default=None, alias="transfer")  # the function for held-out instances
    max_points: Count = 1000
    max_seconds: Annotated[Number, Field(gt=0, le=1e6)] = 30.0  # from one yield to the next
    on_workers: bool = False  # whether its functions are sent to the workers

    # alf-ray fills these in, and the output folder keeps them.
    arguments: dict[str, JsonValue] = Field(default_factory=dict)  # the function's keywords
    file: str | None = None  # from which the function can be loaded again
    source: str | None = None  # the digest of its code

    # These are the functions themselves, once they have been loaded or given. They are not stored.
    object: Any = Field(default=None, exclude=True)
    transfer_object: Any = Field(default=None, exclude=True)

    @model_validator(mode="wrap")
    @classmethod
    def _gather_arguments(cls, section: Any, validate: Callable[[Any], Self]) -> Self:
        """Move the keys that are not reserved into `arguments`, and name the functions that were given as objects."""
        if not isinstance(section, Mapping):
            return validate(section)
        if "arguments" in section and "source" in section:  # It has been through here, and was then dumped or stored.
            return validate(section)

        fields = {key: value for key, value in section.items() if key in _RESERVED_KEYS}
        fields["arguments"] = {key: value for key, value in section.items() if key not in _RESERVED_KEYS}
        if callable(section.get("function")):
            fields["function"] = user_code.reference_to(section["function"])
            fields["object"] = section["function"]
        if callable(section.get("transfer")):
            fields["transfer"] = user_code.reference_to(section["transfer"])
            fields["transfer_object"] = section["transfer"]
        return validate(fields)

    def resolved(self, base: Path) -> Self:
        """Load the functions, and take the axes out of `arguments` now that the function's parameters are known."""
        function = self.object or user_code.load(self.function, base)
        signature = inspect.signature(function)
        axis_keys = [key for key in _AXIS_KEYS if key in self.arguments and key not in signature.parameters]
        axes = {key: self.arguments[key] for key in axis_keys}
        arguments = {key: value for key, value in self.arguments.items() if key not in axes}
        self._check_callable_with(signature, arguments)

        fields = self.model_dump() | axes
        fields["sampler"] = self.sampler  # Its dump would lack a sampler that was given as an object.
        fields["arguments"] = arguments
        fields["file"] = user_code.file_of(function)
        fields["source"] = function_digest(function)
        fields["object"] = function
        fields["transfer_object"] = self.transfer_object or self._load_named_transfer(base)
        try:
            return self.model_validate(fields)
        except ValidationError as error:
            fault = error.errors()[0]
            key = fault.get("ctx", {}).get("key") or fault["loc"][0]
            raise InputError(f"{key}: {fault['msg']}") from None

    def _check_callable_with(self, signature: inspect.Signature, arguments: dict[str, Any]) -> None:
        try:
            signature.bind(None, **arguments)  # None stands for the study.
        except TypeError as error:
            message = f"{self.function}{signature} cannot be called with a study and these keys: {error}"
            raise InputError(message) from None

    def _load_named_transfer(self, base: Path) -> Any:
        """Load the function that `transfer` names, if any. A bare name is looked for beside the main function."""
        if not self.transfer_:
            return None
        if ":" in self.transfer_:
            return user_code.load(self.transfer_, base)
        container = Reference.parse(self.function).container
        return user_code.load(f"{container}:{self.transfer_}", base)

    def load_function(self) -> Any:
        """Return the user's function. An experiment that is resumed from its folder has to load it first."""
        return self.object or self._load_from_stored_file(self.function)

    def load_transfer(self) -> Any:
        """Return the user's function for held-out instances, or None if there is none."""
        if not self.transfer_:
            return None
        return self.transfer_object or self._load_from_stored_file(self.transfer_)

    def runs_on_workers(self) -> bool:
        return self.on_workers and self.object is not None  # If it could not be loaded, the driver says why.

    def transfers_on_workers(self) -> bool:
        return self.runs_on_workers() or not self.transfer_

    def without_objects(self) -> Self:
        return self.model_copy(update={"object": None, "transfer_object": None})

    def _load_from_stored_file(self, text: str) -> Any:
        """Load the function that has this reference's name from the file or module that the folder remembers."""
        if self.file is None:
            raise InputError(f"{self.function} was given in Python, and is not stored. Make the same call again.")
        main = Reference.parse(self.function)
        container = self.file if main.is_in_file else main.container
        name = Reference.parse(text).name
        return user_code.load(f"{container}:{name}", base=Path())

    def most_steps(self) -> int:
        return max(2, self.max_points)  # A trial of one step is never replayed, which would lose its recommendation.

    def fixed_keys(self, epsilon: float) -> dict[str, Any]:
        """Return what cannot change. The function's file may move, and an edit of its code only gives a warning."""
        return {
            "function": Reference.parse(self.function).name,
            **self.arguments,
            "relative": self.relative,
            "epsilon": epsilon,
        }

    def run(self, study: StudyContext, params: Params) -> TrialGenerator:
        """Pass the user's settings on, once they are checked. Whatever goes wrong is an InputError."""
        function = self.load_function()
        arguments = self.model_dump()["arguments"]  # This is a copy, which the function is free to change.
        with user_code.guarded(function, self.max_seconds):
            generator = function(study, **arguments)
        place = user_code.place(function, generator)
        if not hasattr(generator, "send"):
            raise InputError(f"{place}: the function should yield settings, but it has no `yield`")

        point_count = 0
        answer: Any = None
        while True:
            try:
                with user_code.guarded(function, self.max_seconds):
                    yielded = generator.send(answer)
            except StopIteration as end:
                recommendation = end.value
                break
            place = user_code.place(function, generator)

            is_generation = isinstance(yielded, list | tuple) and len(yielded) > 0
            settings = list(yielded) if is_generation else [yielded]
            for setting in settings:
                check_setting(setting, study, f"{place}: it yielded")
            point_count += len(settings)
            if point_count > self.max_points:
                raise InputError(
                    f"{place}: it has not ended after {self.max_points:,} points. If it needs more, raise `max_points`"
                )
            answer = yield (settings if is_generation else yielded)

        if recommendation is not None:
            check_setting(recommendation, study, f"{place}: it returned")
        elif point_count == 0:
            raise InputError(f"{place}: it ended without yielding or returning a setting")
        return recommendation

    def transfer(self, study: StudyContext, group: Sequence[TrainingStudy]) -> Setting | PointSpec:
        """Return what the user's `transfer` function gives, or without one the median recommendation."""
        function = self.load_transfer()
        if function is None:
            return super().transfer(study, group)
        with user_code.guarded(function, self.max_seconds):
            setting = function(study, list(group))
        check_setting(setting, study, f"{user_code.place(function)}: it returned")
        return setting


def with_function_loaded(label: str, stored: Strategy) -> Strategy:
    """Return a folder's strategy, ready to be resumed: a custom one has its function loaded."""
    if not isinstance(stored, Custom):
        return stored
    try:
        function = stored.load_function()
    except InputError:
        return stored  # Finished studies do not need the function. Unfinished ones will fail with this error later.
    current = stored.model_copy(update={"object": function, "source": function_digest(function)})
    warn_if_edited(label, stored, current)
    return current


def warn_if_edited(label: str, before: Strategy, now: Strategy) -> None:
    """Warn if a custom strategy's code is no longer that which the folder last ran."""
    if isinstance(before, Custom) and isinstance(now, Custom) and shows_edit(before.source, now.source):
        warn(
            f"the function of {label}, {now.function}, or a file that it imports has been edited since this folder "
            "last ran it. Its stored points are kept, and its finished studies are not run again. To measure it anew, "
            "give it a new label."
        )
