"""The `restock` command. Each command imports what it needs, so that `--help` is quick."""

import json
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    help="Inventory control for reinforcement learning, graded against the true optimum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ConfigArgument = Annotated[
    str, typer.Argument(help="A TOML file, or the name of a bundled config or of an instance.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, such as system.lead_time=4."),
]


@app.command()
def run(
    config: ConfigArgument,
    out: Annotated[
        Path | None, typer.Option(help="The folder for the results. [default: runs/CONFIG]")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Solve, tune, train and evaluate what a config describes."""
    from . import display, runner

    out = out or Path("runs", Path(config).stem)
    with display.progress_bars():
        rows = runner.run(config, out, overrides or ())
    display.print_results(rows)
    typer.echo(f"Results: {out / 'results.json'}")
    if any(row["status"] != "ok" for row in rows):
        raise typer.Exit(1)


@app.command()
def solve(
    config: ConfigArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    overrides: Overrides = None,
    cache: Annotated[bool, typer.Option(help="Use the solutions kept on disk.")] = True,
) -> None:
    """Find the optimal cost and policy of a config's system."""
    from .. import baselines
    from . import display, results
    from .config import load_config

    loaded = load_config(config, overrides or (), policies=False)
    with display.progress_bars():
        solution = baselines.solve(loaded.system, cache=cache)
    if not as_json:
        display.print_solution(loaded.instance, solution)
        return
    names = ("cost", "lower", "upper", "exact", "method", "states", "iterations", "seconds", "note")
    typer.echo(json.dumps(results.plain({name: getattr(solution, name) for name in names})))


@app.command("list")
def list_(
    what: Annotated[
        str | None, typer.Argument(help="Only these: instances, policies, configs or studies.")
    ] = None,
) -> None:
    """List the instances, policy kinds, bundled configs and studies."""
    from .listing import print_lists

    print_lists(what)


@app.command()
def reproduce(
    study: Annotated[str, typer.Argument(help="A study's name; see `restock list studies`.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder for tables and figures. [default: runs/STUDY]")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Include the slow parts.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the random streams.")] = 0,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="One of the study's options."),
    ] = None,
) -> None:
    """Repeat a paper's experiment, and show our figures beside the published ones."""
    from . import display
    from .studies import run_study

    with display.progress_bars():
        findings, folder = run_study(study, out, full=full, seed=seed, overrides=overrides or ())
    display.print_findings(findings)
    typer.echo(f"Results: {folder}")


def main() -> None:
    """The entry point. A user's mistake ends with one message and status 2."""
    # Last in the path, so that a config can name a class in this folder, which shadows nothing.
    sys.path.append(os.getcwd())
    try:
        app()
    except ValueError as error:
        from ..envs import InputError

        if not isinstance(error, InputError):
            raise
        message = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(error))
        typer.echo(f"error: {message}", err=True)
        sys.exit(2)
