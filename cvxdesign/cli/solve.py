"""The command that finds proportions or a plan."""

import os
import re
import warnings
from pathlib import Path
from typing import Annotated, cast

import typer
from typer import Argument, Option

from ..canvas import axes
from ..checks import choice, unknown
from ..files.writing import format_of, table_bytes, write_files
from ..problem import Problem
from ..results.design import Design
from ..results.plan import Plan
from ..spaces.regions import Region
from .factors import steps_from
from .inputs import Reader, criterion_from, factors_from, model_from, space_from
from .options import (
    Categorical,
    Criterion,
    Decimal,
    Encoding,
    Existing,
    Factors,
    FactorTable,
    Family,
    Guess,
    Hard,
    IsMixture,
    Json,
    Link,
    Model,
    Of,
    Page,
    PageEffect,
    Ratio,
    Sheet,
    Title,
    Total,
    Where,
)
from .outputs import check_outputs, check_page, page, picture, show
from .strata import strata_from

NOT_CONVERGED = 3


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
    hard: Hard = None,
    groups: Annotated[
        list[str] | None,
        Option(
            metavar="[STRATUM=]N",
            help=(
                "Put the runs in N equal groups with a random effect: whole plots, or random "
                "blocks without --hard. Sizes such as 4,4,2 or a label for each run work too."
            ),
        ),
    ] = None,
    ratio: Ratio = None,
    family: Family = None,
    link: Link = None,
    guess: Guess = None,
    report: Page = None,
    title: Title = None,
    report_effect: PageEffect = None,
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
    if runs is None and (hard or groups or ratio):
        raise typer.BadParameter("--hard, --groups and --ratio need --runs.")
    if blocks and not re.fullmatch(r"\s*\d+\s*(,\s*\d+\s*)*", blocks):
        raise typer.BadParameter(f"--blocks needs sizes such as 4,4,4, not {blocks!r}.")
    check_outputs([out, plot, report], [file, existing, factor_table])
    check_page(report, title, report_effect)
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
    rows = factors_from(factor, factor_table, read)
    space, steps = space_from(table, dict(rows.listed), where, mixture, total), rows.steps
    strata = strata_from(hard or [], rows.hard, groups or [], ratio or [], runs)
    if steps and runs is None:
        warnings.warn("the table's steps apply only to a plan of --runs.", stacklevel=1)
    if prove and runs is None and not isinstance(space, Region):
        raise typer.BadParameter(
            "on a list, proportions are always proved. For --prove you need --runs."
        )
    problem = Problem(
        model_from(model, family, link, guess or []), space, criterion_from(criterion, of)
    )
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
            strata=strata,
        )
        done = result.proved_optimal or not prove
        fields = ["proved_optimal", "cut_short", "bound_proved"]
    files = {out: table_bytes(result.table, out)} if out else {}
    files |= {report: page(problem, result, title, report_effect)} if report else {}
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
