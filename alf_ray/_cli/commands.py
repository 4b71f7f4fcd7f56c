"""Declares the commands, whose docstrings are their help.

Each command imports what it needs when it runs, which keeps `--help` quick. What a command prints is worked out in the
modules beside this one.
"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Option

from alf_ray._cli.arguments import (
    AddressOption,
    ConfOption,
    EpsilonOption,
    FolderArgument,
    JsonOption,
    KeepSearchOption,
    LambdaOption,
    MachineOption,
    ModelArgument,
    MuOption,
    OptimumOption,
    RecipeOption,
    ReportOption,
    RescoreOption,
    SamplerOption,
    SenseOption,
    SlackOption,
    StepOption,
    WeightsOption,
    WorkersOption,
    parse_braced_keys,
    parse_overrides,
    parse_steps,
)
from alf_ray._cli.terminal import print_csv
from alf_ray._errors import InputError, RunError
from alf_ray._text import printable
from alf_ray._version import __version__

if TYPE_CHECKING:
    from alf_ray._analysis.results import Results
    from alf_ray._driver.options import RunOptions

app = typer.Typer(
    help="Find penalty weights for a constrained model, compare ways of choosing them, or just solve it.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(is_asked_for: bool) -> None:
    """Print the version and exit, if `--version` is given."""
    if is_asked_for:
        print(f"alf-ray {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Declare the options that go before a command."""


@app.command()
def init(file: Annotated[Path, Argument(metavar="[FILE]")] = Path("sweep.yaml")) -> None:
    """Write a commented experiment file that runs as it is."""
    template = Path(__file__).parents[1] / "_config" / "template.yaml"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as target:  # which never overwrites
            target.write(template.read_bytes())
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
    epsilon: EpsilonOption = 0.05,
    points: Annotated[int, Option(metavar="N", min=8, help="The settings to try on each file.")] = 150,
    reads: Annotated[int, Option(metavar="N", min=1, help="Anneals per setting.")] = 64,
    sense: SenseOption = None,
    step: StepOption = None,
    optimum: OptimumOption = None,
    seed: Annotated[int, Option(metavar="N")] = 0,
    sampler: SamplerOption = None,
    per: Annotated[
        Literal["row", "kind"], Option(help="Fit each row's weights, or only a rule, which cannot hold a solution.")
    ] = "row",
    machine: MachineOption = None,
    calls: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Rehearse on the built-in annealer; call --sampler at most so often."),
    ] = None,
    seconds: Annotated[float | None, Option(metavar="S", help="Stop then, with the best so far.")] = None,
    out: KeepSearchOption = None,
    address: AddressOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find a good QUBO and schedule for a model, or one rule for several."""
    from alf_ray._api.fit.fitting import FitOptions
    from alf_ray._cli.fitting import check_recipe_path, run_fit

    check_recipe_path(output, files)
    options = FitOptions(
        sweeps=sweeps,
        epsilon=epsilon,
        points=points,
        reads=reads,
        sense=sense,
        optimum=optimum,
        seed=seed,
        sampler=parse_braced_keys(sampler, "--sampler"),
        per=per,
        machine=parse_braced_keys(machine, "--machine"),
        calls=calls,
        seconds=seconds,
        step=parse_steps(step),
    )
    run_fit(files, options, recipe_path=output, folder=out, address=address, as_json=as_json)


@app.command()
def solve(
    file: ModelArgument,
    seconds: Annotated[float, Option(metavar="S", help="Stop then, unless a proof comes sooner.")] = 10,
    sense: SenseOption = None,
    step: StepOption = None,
    seed: Annotated[int, Option(metavar="N")] = 0,
    output: Annotated[Path | None, Option(metavar="FILE", help="Save the answer here, as JSON.")] = None,
    address: AddressOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find a model's best solution, by any means: this is no QUBO."""
    from alf_ray._api.solve import solve_model
    from alf_ray._cli import solving

    solving.check_answer_path(output, file)
    answer = solve_model(file, seconds, sense=sense, step=parse_steps(step), seed=seed, address=address, progress=True)
    solving.report_answer(answer, output, as_json)


@app.command()
def qubo(
    file: ModelArgument,
    output: Annotated[Path, Option(metavar="QUBO", help="Ends in .json (dimod), .qubo (qbsolv) or .lp.")],
    recipe: RecipeOption = None,
    mu: MuOption = None,
    lambda_: LambdaOption = None,
    slack: SlackOption = None,
    weights: WeightsOption = None,
    machine: MachineOption = None,
    sense: SenseOption = None,
    step: StepOption = None,
) -> None:
    """Write a model's QUBO and its schedule, for another machine."""
    from alf_ray._cli import exchange

    options = exchange.QuboOptions(
        recipe=recipe,
        mu=mu,
        lambda_=lambda_,
        slack=slack,
        weights=weights,
        machine=parse_braced_keys(machine, "--machine"),
        step=parse_steps(step),
        sense=sense,
    )
    chosen_qubo = exchange.chosen_qubo(file, options)
    exchange.write_qubo(chosen_qubo, output, inputs=[file, recipe])


@app.command()
def decode(
    file: ModelArgument,
    samples: Annotated[
        Path, Argument(metavar="SAMPLES", help="A SampleSet as JSON, a CSV of 0/1 or ±1, or counts of bit strings.")
    ],
    recipe: RecipeOption = None,
    mu: MuOption = None,
    lambda_: LambdaOption = None,
    slack: SlackOption = None,
    weights: WeightsOption = None,
    machine: MachineOption = None,
    sense: SenseOption = None,
    step: StepOption = None,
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
        machine=parse_braced_keys(machine, "--machine"),
        step=parse_steps(step),
        sense=sense,
    )
    chosen_qubo = exchange.chosen_qubo(file, options)
    print_csv(exchange.decoded_csv(chosen_qubo, samples, order))


@app.command()
def tune(
    file: ModelArgument,
    sweeps: Annotated[int | None, Option(metavar="N", min=1, help="Sweeps per read. By default, 1000.")] = None,
    reads: Annotated[int | None, Option(metavar="N", min=1, help="Anneals per setting. By default, 50.")] = None,
    sampler: SamplerOption = None,
    slack: Annotated[
        Literal["log", "lean", "drop", "none"], Option(help="How inequalities enter. All but none are QUBOs.")
    ] = "log",
    sense: SenseOption = None,
    step: StepOption = None,
    optimum: OptimumOption = None,
    epsilon: EpsilonOption = 0.05,
    seed: Annotated[int, Option(metavar="N")] = 0,
    out: KeepSearchOption = None,
    as_json: JsonOption = False,
) -> None:
    """Recommend one μ and λ for a knapsack-like problem. See also fit."""
    from alf_ray._api import functions
    from alf_ray._cli.tuning import print_tuned

    tuned = functions.tune(
        file,
        sweeps=sweeps,
        reads=reads,
        slack=slack,
        sense=sense,
        step=parse_steps(step),
        optimum=optimum,
        epsilon=epsilon,
        sampler=parse_braced_keys(sampler, "--sampler"),
        seed=seed,
        out=out,
        progress=True,
    )
    print_tuned(tuned, as_json)
    if tuned.solution is None:
        raise RunError(f"{file}: no read met every constraint. Try `alf-ray fit`.")


@app.command()
def run(
    sweep: Annotated[Path, Argument(metavar="FILE", help="An experiment file.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="The output folder. By default, results/NAME.")] = None,
    conf: ConfOption = None,
    address: AddressOption = None,
    workers: WorkersOption = None,
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Override a key, such as sampler.reads=100."),
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Count the points and estimate the time.")] = False,
    report: ReportOption = True,
) -> None:
    """Run an experiment. The same command resumes it."""
    from alf_ray._cli import show
    from alf_ray._driver import experiment_file
    from alf_ray._driver.options import RunOptions

    overrides = parse_overrides(assignments)
    options = RunOptions(conf=conf, address=address, workers=workers, report=report, show=show.print_summary)
    if dry_run:
        show.estimate(experiment_file.dry_run(sweep, out, overrides, options))
    else:
        results = experiment_file.run_experiment(sweep, out, overrides, options)
        _end_run(results, options)


@app.command()
def resume(
    folder: FolderArgument,
    conf: ConfOption = None,
    address: AddressOption = None,
    workers: WorkersOption = None,
    report: ReportOption = True,
) -> None:
    """Finish an experiment from its output folder alone."""
    from alf_ray._cli import show
    from alf_ray._driver import drive
    from alf_ray._driver.options import RunOptions

    options = RunOptions(conf=conf, address=address, workers=workers, report=report, show=show.print_summary)
    results = drive.resume_experiment(folder, options)
    _end_run(results, options)


def _end_run(results: "Results", options: "RunOptions") -> None:
    """Say where the results are and where the time went, and then raise a RunError if points have failed."""
    from alf_ray._cli import show
    from alf_ray._driver.failures import failures

    show.whereabouts(results, options.report)
    show.time_taken(options.usage)
    if message := failures(results):
        raise RunError(message)


@app.command()
def status(folder: FolderArgument) -> None:
    """Show progress and the best points so far."""
    from alf_ray._analysis.results import Results
    from alf_ray._cli import show
    from alf_ray._store.store import Store

    show.status(Results(Store(folder)))


@app.command()
def export(
    folder: FolderArgument,
    table: Annotated[
        str,
        Option(metavar="NAME", help="points, leaderboard, scaling, strategies, reads, traces, solutions or failures."),
    ] = "points",
    by: Annotated[
        Literal["tuned", "total", "unseen"] | None, Option(help="The leaderboard's measure. By default, tuned.")
    ] = None,
    epsilon: RescoreOption = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="A .csv or .parquet file, in place of stdout.")] = None,
) -> None:
    """Write a table as CSV or Parquet."""
    from alf_ray._analysis import tables
    from alf_ray._api import functions

    frame = functions.export(folder, table, epsilon=epsilon, by=by)
    if output:
        tables.write_table(frame, output)
    else:
        print_csv(tables.to_csv(frame))


@app.command()
def report(
    folder: FolderArgument,
    epsilon: RescoreOption = None,
    instances: Annotated[
        list[str] | None, Option("--instance", metavar="NAME", help="Draw its figures, even in an experiment of many.")
    ] = None,
) -> None:
    """Write DIR/report.html and its figures."""
    from alf_ray._api import functions

    page = functions.report(folder, epsilon=epsilon, instances=instances or (), progress=True)
    print(printable(str(page)))


@app.command()
def ui(
    folder: FolderArgument,
    port: Annotated[int, Option(metavar="P", min=0, max=65535, help="If it is taken, another is used.")] = 5000,
) -> None:
    """Serve the MLflow UI, and print a link to this experiment's leaderboard."""
    from alf_ray._cli.ui import serve_ui

    serve_ui(folder, port)


@app.command()
def sync(folder: FolderArgument, conf: ConfOption = None) -> None:
    """Add to MLflow and Optuna's storage any results that they lack."""
    from alf_ray._api import functions

    functions.sync(folder, conf=conf)
    print(printable(f"MLflow and Optuna's storage are up to date with {folder}."))


@app.command()
def inspect(
    file: ModelArgument, sense: SenseOption = None, step: StepOption = None, as_json: JsonOption = False
) -> None:
    """Describe a problem, and say what its optimum is."""
    from alf_ray._cli.inspecting import print_description
    from alf_ray._model.reading import read_problem

    problem = read_problem(file, sense=sense, step=parse_steps(step))
    print_description(problem, as_json)
