"""The command that scores a table."""

import re
import warnings
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Argument, Option

from ..files.writing import write_files
from ..problem import Problem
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
from .outputs import check_outputs, check_page, page, show
from .strata import strata_from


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
    hard: Hard = None,
    groups: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help=(
                "The column with groups that share a random effect; `plot` with --hard alone. "
                "Or their number or sizes, if the table has none. Repeatable."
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
    """Score a table of runs or weights against the optimal design."""
    check_outputs([report], [file, candidates, existing, factor_table])
    check_page(report, title, report_effect)
    read = Reader(model, categorical or [], encoding, decimal, sheet)
    space = read(candidates) if candidates else None
    table = read(file, space)
    old = read(existing, space) if existing else None
    rows = factors_from(factor, factor_table, read)
    factors = dict(rows.listed)
    strata = strata_from(hard or [], rows.hard, groups or [], ratio or [], None)
    if not strata and "plot" in table and not re.search(r"\bplot\b", model):
        warnings.warn("the column `plot` counts only with --hard or --groups plot.", stacklevel=1)
    if space is None and not factors:
        ours = [name for name in ("weight", "block") if not re.search(rf"\b{name}\b", model)]
        ours += [stratum.name for stratum in strata]
        space = table if old is None else pd.concat([table, old], join="inner")
        space = space.drop(
            columns=[*ours, "design_weight", "design_block"], errors="ignore"
        ).drop_duplicates()
        warnings.warn(
            "no candidates were given, so the reference uses only the table's own settings.",
            stacklevel=1,
        )
    problem = Problem(
        model_from(model, family, link, guess or []),
        space_from(space, factors, where, mixture, total),
        criterion_from(criterion, of),
    )
    scores = problem.evaluate(table, existing=old, strata=strata)
    more = {} if effect is None else {"power": scores.power(effect)}
    fields = [
        "value",
        "efficiency",
        "efficiency_bound",
        "bound_proved",
        "reference",
        "runs",
        "figures",
        "standard_errors",
        "relative_standard_errors",
        "aliased",
    ]
    if report:
        write_files({report: page(problem, table, title, report_effect, old, strata)})
    show(scores, fields, as_json, correlations=scores.correlations.to_dict(), **more)
    if more and not as_json:
        print(f"\n{more['power'].to_frame().round(4)}")
