"""The command that scores a table."""

import re
import warnings
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Argument, Option

from ..problem import Problem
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
from .outputs import show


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
