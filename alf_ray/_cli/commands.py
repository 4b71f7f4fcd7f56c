"""The commands and their arguments. Each imports what it needs, which keeps `--help` quick."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from alf_ray._errors import InputError, RunError
from alf_ray._interrupts import Interrupted
from alf_ray._text import printable
from alf_ray._version import __version__

if TYPE_CHECKING:
    from alf_ray._analysis.results import Results

app = typer.Typer(
    help="Find penalty weights for a constrained model, compare ways of choosing them, or just solve it.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Folder = Annotated[Path, Argument(metavar="DIR", help="The output folder of an experiment.")]
File = Annotated[Path, Argument(metavar="FILE", help="A model: LP, MPS, OPB, QPLIB, CQM, OMMX or knapsack.")]
Conf = Annotated[Path | None, Option(metavar="FILE", help="Says where Ray, Optuna's storage and MLflow are.")]
Address = Annotated[str | None, Option(metavar="RAY", help="A running Ray cluster: HOST:PORT or auto.")]
Workers = Annotated[int | None, Option(metavar="N", help="Use this many cores. By default, all.")]
Epsilon = Annotated[float | None, Option(metavar="E", help="Score again at this ε, without annealing.")]
Sense = Annotated[Literal["min", "max"] | None, Option(help="Overrides the file's sense.")]
Optimum = Annotated[float | None, Option(metavar="V", help="Score against this. The search never sees it.")]
Success = Annotated[float, Option(metavar="E", min=0, help="The relative error that counts as success.")]
Keep = Annotated[
    Path | None, Option("--sweep-dir", "--out", metavar="DIR", help="Keep the search here, as an experiment.")
]
Report = Annotated[bool, Option(" /--no-report", help="Skip the report and its figures.", show_default=False)]
Sampler = Annotated[
    str | None,
    Option(
        metavar="CLASS", help="A dimod sampler: its import path, or '{class: …, init: …}' as in an experiment file."
    ),
]
RecipeFile = Annotated[Path | None, Option("--recipe", metavar="RECIPE", help="Take the setting from this recipe.")]
Mu = Annotated[float | None, Option(metavar="M", help="In place of a recipe: every constraint's weight μ.")]
Lambda = Annotated[float | None, Option("--lambda", metavar="L", help="With --mu: the multiplier λ. By default, 0.")]
Slack = Annotated[
    Literal["log", "lean", "drop"] | None, Option(help="With --mu: how inequalities enter. By default, log.")
]
Weights = Annotated[Literal["equal", "scaled"] | None, Option(help="With --mu: scaled follows each row's size.")]
Machine = Annotated[
    str | None,
    Option(metavar="KEYS", help="A machine with few bits: '{coupling_bits: 8, field_bits: 16, noise: 0.01}'."),
]
Step = Annotated[
    list[str] | None,
    Option(metavar="[NAME=]X", help="Put continuous variables on a grid of this step: all of them, or one by name."),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"alf-ray {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def init(file: Annotated[Path, Argument(metavar="[FILE]")] = Path("sweep.yaml")) -> None:
    """Write a commented experiment file that runs as it is."""
    import shlex

    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as target:
            target.write((Path(__file__).parents[1] / "_config" / "template.yaml").read_bytes())
    except OSError as error:
        raise InputError(f"{file}: not written: {error.strerror}") from None
    print(printable(f"Wrote {file}. Next: alf-ray run {shlex.quote(str(file))}"))


@app.command()
def fit(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Models of one family: LP, MPS, OPB, QPLIB, CQM, OMMX or knapsack."),
    ],
    output: Annotated[
        Path | None, Option("--save-recipe", "--output", metavar="FILE", help="Save the recipe here, as JSON.")
    ] = None,
    sweeps: Annotated[
        int | None, Option(metavar="N", min=1, help="Sweeps per read. By default they are fitted.")
    ] = None,
    epsilon: Success = 0.05,
    points: Annotated[int, Option(metavar="N", min=8, help="The settings to try on each file.")] = 150,
    reads: Annotated[int, Option(metavar="N", min=1, help="Anneals per setting.")] = 64,
    sense: Sense = None,
    step: Step = None,
    optimum: Optimum = None,
    seed: Annotated[int, Option(metavar="N")] = 0,
    sampler: Sampler = None,
    per: Annotated[
        Literal["row", "kind"], Option(help="Fit each row's weights, or only a rule, which cannot hold a solution.")
    ] = "row",
    machine: Machine = None,
    calls: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Rehearse on the built-in annealer; call --sampler at most so often."),
    ] = None,
    seconds: Annotated[float | None, Option(metavar="S", help="Stop then, with the best so far.")] = None,
    out: Keep = None,
    address: Address = None,
    as_json: Json = False,
) -> None:
    """Find a good QUBO and schedule for a model, or one rule for several."""
    from alf_ray._api.fit.fitting import FitOptions, fit_models
    from alf_ray._cli import show
    from alf_ray._driver.options import Options

    if output and (output.is_dir() or any(output.resolve() == file.resolve() for file in files)):
        raise InputError(f"{output}: --save-recipe should name a new file for the recipe, such as recipe.json")
    wanted = FitOptions(
        sweeps=sweeps,
        epsilon=epsilon,
        points=points,
        reads=reads,
        sense=sense,
        optimum=optimum,
        seed=seed,
        sampler=_keys(sampler, "--sampler"),
        per=per,
        machine=_keys(machine, "--machine"),
        calls=calls,
        seconds=seconds,
        step=_steps(step),
    )
    recipe, lines, interrupted = fit_models(files, wanted, out, Options(address=address, threads=not address))
    show.fitted(recipe, lines, as_json)
    if output:
        recipe.save(output)
    kept = f"The recipe is in {output}." if output else "Add --save-recipe recipe.json to keep the recipe."
    kept += f" The report is {Path(out or '', 'report.html')}." * bool(out and not interrupted)
    print(printable(kept), file=sys.stderr)
    if interrupted:
        raise Interrupted("Interrupted." + " The same command goes on from there." * bool(out))
    if all(one.results["best_read_objective"] is None for one in recipe._content.instances):
        raise RunError("no read met every constraint")


@app.command()
def solve(
    file: File,
    seconds: Annotated[float, Option(metavar="S", help="Stop then, unless a proof comes sooner.")] = 10,
    sense: Sense = None,
    step: Step = None,
    seed: Annotated[int, Option(metavar="N")] = 0,
    output: Annotated[Path | None, Option(metavar="FILE", help="Save the answer here, as JSON.")] = None,
    address: Address = None,
    as_json: Json = False,
) -> None:
    """Find a model's best solution, by any means: this is no QUBO."""
    from alf_ray._api.solve import solve_model
    from alf_ray._cli import solving

    solving.check_output(output, file)
    answer = solve_model(file, seconds, sense=sense, step=_steps(step), seed=seed, address=address, progress=True)
    solving.show(answer, output, as_json)


def _steps(options: list[str] | None) -> dict[Any, float] | None:
    steps = {}
    for option in options or ():
        name, _, size = option.rpartition("=")
        try:
            steps[name or "*"] = float(size)
        except ValueError:
            raise InputError(f"--step {option}: expected a number, or NAME=NUMBER") from None
    return steps or None


def _keys(text: str | None, option: str) -> Any:
    """An option's value, which may be keys in braces as in an experiment file."""
    from alf_ray._config.document import Document

    return Document.parse(text, option).data if text and text.lstrip().startswith("{") else text


@app.command()
def qubo(
    file: File,
    output: Annotated[Path, Option(metavar="QUBO", help="Ends in .json (dimod), .qubo (qbsolv) or .lp.")],
    recipe: RecipeFile = None,
    mu: Mu = None,
    lambda_: Lambda = None,
    slack: Slack = None,
    weights: Weights = None,
    machine: Machine = None,
    sense: Sense = None,
    step: Step = None,
) -> None:
    """Write a model's QUBO and its schedule, for another machine."""
    from alf_ray._cli import exchange

    options = exchange.QuboOptions(
        recipe=recipe,
        mu=mu,
        lambda_=lambda_,
        slack=slack,
        weights=weights,
        machine=_keys(machine, "--machine"),
        step=_steps(step),
        sense=sense,
    )
    exchange.write(exchange.chosen_qubo(file, options), output, [file, recipe])


@app.command()
def decode(
    file: File,
    samples: Annotated[
        Path, Argument(metavar="SAMPLES", help="A SampleSet as JSON, a CSV of 0/1 or ±1, or counts of bit strings.")
    ],
    recipe: RecipeFile = None,
    mu: Mu = None,
    lambda_: Lambda = None,
    slack: Slack = None,
    weights: Weights = None,
    machine: Machine = None,
    sense: Sense = None,
    step: Step = None,
    order: Annotated[
        Literal["labels", "file", "model", "reversed", "reversed-file", "reversed-model"] | None,
        Option(
            help="Which variable a column or number stands for: its label, its place in the QUBO's file, or its "
            "place in the model. Qiskit's bit strings are reversed."
        ),
    ] = None,
) -> None:
    """Turn a QUBO's samples into the model's variables, as CSV. Give the options that `qubo` had."""
    from alf_ray._cli import exchange

    options = exchange.QuboOptions(
        recipe=recipe,
        mu=mu,
        lambda_=lambda_,
        slack=slack,
        weights=weights,
        machine=_keys(machine, "--machine"),
        step=_steps(step),
        sense=sense,
    )
    _print_csv(exchange.decode(exchange.chosen_qubo(file, options), samples, order))


def _print_csv(text: str) -> None:
    sys.stdout.buffer.write((printable(text) if sys.stdout.isatty() else text).encode())


@app.command()
def tune(
    file: File,
    sweeps: Annotated[int | None, Option(metavar="N", min=1, help="Sweeps per read. By default, 1000.")] = None,
    reads: Annotated[int | None, Option(metavar="N", min=1, help="Anneals per setting. By default, 50.")] = None,
    sampler: Sampler = None,
    slack: Annotated[
        Literal["log", "lean", "drop", "none"], Option(help="How inequalities enter. All but none are QUBOs.")
    ] = "log",
    sense: Sense = None,
    step: Step = None,
    optimum: Optimum = None,
    epsilon: Success = 0.05,
    seed: Annotated[int, Option(metavar="N")] = 0,
    out: Keep = None,
    as_json: Json = False,
) -> None:
    """Recommend one μ and λ for a knapsack-like problem. See also fit."""
    from alf_ray._api.functions import tune
    from alf_ray._cli import show

    keys: dict[str, Any] = {"sweeps": sweeps, "slack": slack, "sense": sense, "optimum": optimum, "epsilon": epsilon}
    keys["step"] = _steps(step)
    tuned = tune(file, **keys, reads=reads, sampler=_keys(sampler, "--sampler"), seed=seed, out=out, progress=True)
    show.tuned(tuned, as_json)
    if tuned.solution is None:
        raise RunError(f"{file}: no read met every constraint. Try `alf-ray fit`.")


@app.command()
def run(
    sweep: Annotated[Path, Argument(metavar="FILE", help="An experiment file.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="The output folder. By default, results/NAME.")] = None,
    conf: Conf = None,
    address: Address = None,
    workers: Workers = None,
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Override a key, such as sampler.reads=100."),
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Count the points and estimate the time.")] = False,
    report: Report = True,
) -> None:
    """Run an experiment. The same command resumes it."""
    from alf_ray._cli import show
    from alf_ray._config.document import Document
    from alf_ray._driver import experiment_file
    from alf_ray._driver.options import Options

    overrides = {}
    for assignment in assignments or ():
        match = re.fullmatch(r'((?:"[^"]*"|[^=])++)=(.*)', assignment, re.DOTALL)  # a quoted label may hold =
        if not match:
            raise InputError(f"--set {assignment}: expected KEY=VALUE")
        key, value = match.groups()
        overrides[key] = Document.parse(value, f"--set {key}").data
    options = Options(conf, address, workers, report=report, show=show.summary)
    if dry_run:
        show.estimate(experiment_file.dry_run(sweep, out, overrides, options))
    else:
        _conclude(experiment_file.run_sweep(sweep, out, overrides, options), report)


@app.command()
def resume(
    folder: Folder, conf: Conf = None, address: Address = None, workers: Workers = None, report: Report = True
) -> None:
    """Finish an experiment from its output folder alone."""
    from alf_ray._cli import show
    from alf_ray._driver import drive
    from alf_ray._driver.options import Options

    _conclude(drive.resume_sweep(folder, Options(conf, address, workers, report=report, show=show.summary)), report)


def _conclude(results: "Results", report: bool) -> None:
    from alf_ray._cli import show
    from alf_ray._driver import drive

    show.whereabouts(results, report)
    if message := drive.failures(results):
        raise RunError(message)


@app.command()
def status(folder: Folder) -> None:
    """Show progress and the best points so far."""
    from alf_ray._analysis.results import Results
    from alf_ray._cli import show
    from alf_ray._store.store import Store

    show.status(Results(Store(folder)))


@app.command()
def export(
    folder: Folder,
    table: Annotated[
        str,
        Option(metavar="NAME", help="points, leaderboard, scaling, strategies, reads, traces, solutions or failures."),
    ] = "points",
    by: Annotated[
        Literal["tuned", "total", "unseen"] | None, Option(help="The leaderboard's measure. By default, tuned.")
    ] = None,
    epsilon: Epsilon = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="A .csv or .parquet file, in place of stdout.")] = None,
) -> None:
    """Write a table as CSV or Parquet."""
    from alf_ray._analysis import tables
    from alf_ray._api.functions import export

    frame = export(folder, table, epsilon=epsilon, by=by)
    if output:
        tables.write(frame, output)
    else:
        _print_csv(tables.to_csv(frame))


@app.command()
def report(
    folder: Folder,
    epsilon: Epsilon = None,
    instances: Annotated[
        list[str] | None, Option("--instance", metavar="NAME", help="Draw its figures, even in an experiment of many.")
    ] = None,
) -> None:
    """Write DIR/report.html and its figures."""
    from alf_ray._api.functions import report

    print(printable(str(report(folder, epsilon=epsilon, instances=instances or (), progress=True))))


@app.command()
def ui(
    folder: Folder,
    port: Annotated[int, Option(metavar="P", min=0, max=65535, help="If it is taken, another is used.")] = 5000,
) -> None:
    """Serve the MLflow UI, and print a link to this experiment's leaderboard."""
    from alf_ray._cli.ui import browse

    browse(folder, port)


@app.command()
def sync(folder: Folder, conf: Conf = None) -> None:
    """Add to MLflow and Optuna's storage any results that they lack."""
    from alf_ray._api.functions import sync

    sync(folder, conf=conf)
    print(printable(f"MLflow and Optuna's storage are up to date with {folder}."))


@app.command()
def inspect(file: File, sense: Sense = None, step: Step = None, as_json: Json = False) -> None:
    """Describe a problem, and say what its optimum is."""
    from alf_ray._cli import inspecting
    from alf_ray._model.reading import read_problem

    inspecting.describe(read_problem(file, sense=sense, step=_steps(step)), as_json)
