"""The arguments and options that several commands share, and the parsing of values that Typer leaves as text."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from alf_ray._errors import InputError

FolderArgument = Annotated[Path, Argument(metavar="DIR", help="The output folder of an experiment.")]
ModelArgument = Annotated[Path, Argument(metavar="FILE", help="A model: LP, MPS, OPB, QPLIB, CQM, OMMX or knapsack.")]
ConfOption = Annotated[Path | None, Option(metavar="FILE", help="Says where Ray, Optuna's storage and MLflow are.")]
AddressOption = Annotated[str | None, Option(metavar="RAY", help="A running Ray cluster: HOST:PORT or auto.")]
WorkersOption = Annotated[int | None, Option(metavar="N", help="Use this many cores. By default, all.")]
RescoreOption = Annotated[float | None, Option(metavar="E", help="Score again at this ε, without annealing.")]
SenseOption = Annotated[Literal["min", "max"] | None, Option(help="Overrides the file's sense.")]
OptimumOption = Annotated[float | None, Option(metavar="V", help="Score against this. The search never sees it.")]
EpsilonOption = Annotated[float, Option(metavar="E", min=0, help="The relative error that counts as success.")]
KeepSearchOption = Annotated[
    Path | None, Option("--sweep-dir", "--out", metavar="DIR", help="Keep the search here, as an experiment.")
]
ReportOption = Annotated[bool, Option(" /--no-report", help="Skip the report and its figures.", show_default=False)]
SamplerOption = Annotated[
    str | None,
    Option(
        metavar="CLASS", help="A dimod sampler: its import path, or '{class: …, init: …}' as in an experiment file."
    ),
]
MachineOption = Annotated[
    str | None,
    Option(metavar="KEYS", help="A machine with few bits: '{coupling_bits: 8, field_bits: 16, noise: 0.01}'."),
]
StepOption = Annotated[
    list[str] | None,
    Option(metavar="[NAME=]X", help="Put continuous variables on a grid of this step: all of them, or one by name."),
]
JsonOption = Annotated[bool, Option("--json", help="Print JSON.")]

# These say which QUBO is meant, in `qubo` and `decode`.
RecipeOption = Annotated[Path | None, Option("--recipe", metavar="RECIPE", help="Take the setting from this recipe.")]
MuOption = Annotated[float | None, Option(metavar="M", help="In place of a recipe: every constraint's weight μ.")]
LambdaOption = Annotated[
    float | None, Option("--lambda", metavar="L", help="With --mu: the multiplier λ. By default, 0.")
]
SlackOption = Annotated[
    Literal["log", "lean", "drop"] | None, Option(help="With --mu: how inequalities enter. By default, log.")
]
WeightsOption = Annotated[Literal["equal", "scaled"] | None, Option(help="With --mu: scaled follows each row's size.")]

# A key ends at the first "=" that is not within double quotes, since a quoted label may hold one.
_ASSIGNMENT = re.compile(r'(?P<key>(?:"[^"]*"|[^=])++)=(?P<value>.*)', re.DOTALL)


def parse_steps(texts: list[str] | None) -> dict[Any, float] | None:
    """Return the values of `--step` by variable, or None if there are none. One without a name is for all, as "*"."""
    if not texts:
        return None
    steps = {}
    for text in texts:
        name, _, size = text.rpartition("=")
        try:
            steps[name or "*"] = float(size)
        except ValueError:
            raise InputError(f"--step {text}: expected a number, or NAME=NUMBER") from None
    return steps


def parse_braced_keys(text: str | None, flag: str) -> Any:
    """Return an option's value: a dict if it is keys in braces, as in an experiment file, and else the text itself."""
    from alf_ray._config.document import Document

    if text and text.lstrip().startswith("{"):
        return Document.parse(text, flag).data
    return text


def parse_overrides(assignments: list[str] | None) -> dict[str, Any]:
    """Return the values of `--set KEY=VALUE` by key. Each value is read as YAML."""
    from alf_ray._config.document import Document

    overrides = {}
    for assignment in assignments or ():
        match = _ASSIGNMENT.fullmatch(assignment)
        if not match:
            raise InputError(f"--set {assignment}: expected KEY=VALUE")
        key = match["key"]
        overrides[key] = Document.parse(match["value"], f"--set {key}").data
    return overrides
