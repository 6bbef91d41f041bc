"""The commands, and how their errors reach the terminal."""

import io
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Annotated, NoReturn, cast

import pandas as pd
import typer
from typer import Argument, Option

from .. import __version__
from ..canvas import axes
from ..checks import choice, unknown
from ..errors import DesignError
from ..files.writing import format_of, table_bytes, write_files
from ..problem import Problem
from ..results.design import Design
from ..results.plan import Plan
from ..spaces.regions import Region
from .factors import steps_from
from .inputs import Reader, criterion_from, factors_from, space_from
from .options import (
    Categorical,
    Criterion,
    Decimal,
    Encoding,
    Existing,
    Factors,
    FactorTable,
    IsMixture,
    Json,
    Model,
    Of,
    Sheet,
    Total,
    Where,
)
from .outputs import check_outputs, picture, show

BAD_INPUT, BAD_USAGE, NOT_CONVERGED = 1, 2, 3

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    help="Optimal design of experiments, with a certificate of how good each design is.",
    epilog="Exit codes: 0 done, 1 bad input, 2 bad usage, 3 tolerance missed or proof unfinished.",
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Print the version.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        print(f"cvxdesign {__version__}" if version else context.get_help())
        raise typer.Exit(0 if version else BAD_USAGE)


@app.command(epilog="Example: cvxdesign solve --factor x=-1:1:21 --model 'x + I(x**2)' --runs 6")
def solve(
    model: Model,
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="The candidate settings: CSV, TSV or xlsx.")
    ] = None,
    criterion: Criterion = "D",
    of: Of = None,
    runs: Annotated[
        int | None, Option(metavar="N", help="Plan N runs. Without it, you get proportions.")
    ] = None,
    existing: Existing = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the table: .csv, .tsv or .xlsx.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the design: .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
    factor: Factors = None,
    factor_table: FactorTable = None,
    where: Where = None,
    mixture: IsMixture = False,
    total: Total = None,
    blocks: Annotated[
        str | None, Option(metavar="SIZES", help="Block sizes, such as 4,4,4.")
    ] = None,
    center: Annotated[int, Option(metavar="N", help="Make N of the runs centre runs.")] = 0,
    step: Annotated[
        list[str] | None,
        Option(metavar="[NAME=]SIZE", help="Keep ranges to multiples of SIZE. Repeatable."),
    ] = None,
    once: Annotated[
        str | None, Option(metavar="COLUMN", help="Use no value of this column twice.")
    ] = None,
    replicates: Annotated[bool, Option(help="Whether a setting may be run more than once.")] = True,
    prove: Annotated[
        bool, Option("--prove", help="Go on until the design or plan is proved optimal.")
    ] = False,
    seed: Annotated[int, Option(metavar="N", help="Seeds the search and the run order.")] = 0,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop with the best so far.")
    ] = None,
    categorical: Categorical = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Find the best proportions, or a plan of runs."""
    if runs is None and (existing or blocks or not replicates):
        raise typer.BadParameter("--existing, --blocks and --no-replicates need --runs.")
    if runs is None and (center or step or once):
        raise typer.BadParameter("--center, --step and --once need --runs.")
    if blocks and not re.fullmatch(r"\s*\d+\s*(,\s*\d+\s*)*", blocks):
        raise typer.BadParameter(f"--blocks needs sizes such as 4,4,4, not {blocks!r}.")
    check_outputs([out, plot], [file, existing, factor_table])
    if out:
        format_of(out)
    if plot:
        choice(plot.suffix.lower(), "The ending of the --plot file", [".png", ".svg", ".pdf"])
        os.environ["MPLBACKEND"] = "Agg"
        axes(None)
    read = Reader(model, categorical or [], encoding, decimal, sheet)
    table = read(file) if file else None
    for name in categorical or ():
        if table is not None and name not in table:
            raise unknown("column", name, table.columns)
    factors, steps = factors_from(factor, factor_table, read)
    space = space_from(table, factors, where, mixture, total)
    if steps and runs is None:
        warnings.warn("the table's steps apply only to a plan of --runs.", stacklevel=1)
    if prove and runs is None and not isinstance(space, Region):
        raise typer.BadParameter(
            "on a list, proportions are always proved. For --prove you need --runs."
        )
    problem = Problem(model, space, criterion_from(criterion, of))
    result: Design | Plan
    if runs is None:
        result = problem.solve(time_limit=time_limit, prove=prove)
        done = result.converged and (result.certificate.proved or not prove)
        fields = ["converged", "method", "iterations"]
    else:
        result = problem.exact(
            runs,
            existing=read(existing, table) if existing else None,
            replicates=replicates,
            prove=prove,
            seed=seed,
            time_limit=time_limit,
            blocks=[int(size) for size in blocks.split(",")] if blocks else None,
            center=center,
            step=steps_from(
                step or [], steps, space.continuous if isinstance(space, Region) else ()
            ),
            once=once,
        )
        done, fields = (
            result.proved_optimal or not prove,
            ["proved_optimal", "cut_short", "bound_proved"],
        )
    files = {out: table_bytes(result.table, out)} if out else {}
    write_files(files | ({plot: picture(problem, result, plot)} if plot else {}))
    about = ("checked_over", "proved", "proved_bound") if isinstance(result, Design) else ()
    more = {name: getattr(cast(Design, result).certificate, name) for name in about}
    show(
        result,
        ["value", "efficiency_bound", *fields, "parameters", "table"],
        as_json,
        criterion=criterion.upper(),
        **more,
    )
    raise typer.Exit(0 if done else NOT_CONVERGED)


@app.command(epilog="Example: cvxdesign evaluate runs.csv --model 'x + I(x**2)' --factor x=-1:1")
def evaluate(
    file: Annotated[
        Path, Argument(metavar="FILE", help="The runs, or points with a weight column.")
    ],
    model: Model,
    candidates: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="The settings that could have been run. By default, those in FILE."
        ),
    ] = None,
    criterion: Criterion = "D",
    of: Of = None,
    existing: Existing = None,
    effect: Annotated[
        float | None,
        Option(metavar="SIZE", help="Report power for coefficients of this size, in error SDs."),
    ] = None,
    as_json: Json = False,
    factor: Factors = None,
    factor_table: FactorTable = None,
    where: Where = None,
    mixture: IsMixture = False,
    total: Total = None,
    categorical: Categorical = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Score a table of runs or weights against the optimal design."""
    read = Reader(model, categorical or [], encoding, decimal, sheet)
    space = read(candidates) if candidates else None
    table = read(file, space)
    old = read(existing, space) if existing else None
    factors, _ = factors_from(factor, factor_table, read)
    if space is None and not factors:
        ours = [name for name in ("weight", "block") if not re.search(rf"\b{name}\b", model)]
        space = table if old is None else pd.concat([table, old], join="inner")
        space = space.drop(
            columns=[*ours, "design_weight", "design_block"], errors="ignore"
        ).drop_duplicates()
        warnings.warn(
            "no candidates were given, so the reference uses only the table's own settings.",
            stacklevel=1,
        )
    problem = Problem(
        model,
        space_from(space, factors, where, mixture, total),
        criterion_from(criterion, of),
    )
    report = problem.evaluate(table, existing=old)
    more = {} if effect is None else {"power": report.power(effect)}
    fields = [
        "value",
        "efficiency",
        "efficiency_bound",
        "bound_proved",
        "reference",
        "runs",
        "figures",
        "standard_errors",
        "aliased",
    ]
    show(report, fields, as_json, correlations=report.correlations.to_dict(), **more)
    if more and not as_json:
        print(f"\n{more['power'].to_frame().round(4)}")


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    shown, warnings.showwarning = (
        warnings.showwarning,
        lambda message, *args, **kwargs: _say("warning", message),
    )
    try:
        code = app(prog_name="cvxdesign", standalone_mode=False, windows_expand_args=False)
    except (KeyboardInterrupt, typer.Abort):
        code = 130
    except Exception as error:
        if hasattr(error, "format_message"):
            _say("error", f"{error.format_message()} See --help.")
        else:
            _say(
                "error",
                error if isinstance(error, DesignError) else f"{type(error).__name__}: {error}",
            )
        code = BAD_USAGE if hasattr(error, "format_message") else BAD_INPUT
    finally:
        warnings.showwarning = shown
    sys.exit(code or 0)
