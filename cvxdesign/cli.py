"""The command line."""

import io
import json
import math
import os
import re
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NoReturn

import numpy as np
import pandas as pd
import typer
from typer import Argument, Option

from . import __version__, plots
from .checks import choice, number, unknown, whole
from .criteria.convex import AOptimal, DOptimal, EOptimal
from .errors import DesignError
from .files.reading import read_lines
from .files.writing import table_bytes, write_files
from .problem import Problem
from .results.design import Design
from .results.plan import Plan
from .spaces.finite import Grid
from .spaces.regions import Box, Mixture

BAD_INPUT, BAD_USAGE, NOT_CONVERGED = 1, 2, 3

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    help="Optimal design of experiments, with a certificate of how good each design is.",
    epilog="Exit codes: 0 done, 1 bad input, 2 bad usage, 3 tolerance missed or proof unfinished.",
    context_settings={"help_option_names": ["-h", "--help"]},
)

Model = Annotated[
    str,
    Option(
        metavar="FORMULA",
        help="The model, such as 'temp*ph + I(temp**2)'. A formula is run as code.",
    ),
]
Criterion = Annotated[str, Option(metavar="D|A|E|I|G", help="What makes a design good.")]
Of = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A parameter of interest, for D, A or E. Repeatable."),
]
Factors = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=LEVELS",
        help=(
            "A factor, instead of a file: x=-1,0,1 or x=Pd,Ni for levels, x=0:1:11 for 11 "
            "even levels, x=0:1 for a continuous range. Repeatable."
        ),
    ),
]
Where = Annotated[
    str | None, Option(metavar="CONDITION", help="Restrict the factors, as in 'x + y <= 1'.")
]
IsMixture = Annotated[bool, Option("--mixture", help="The continuous factors sum to 1.")]
Existing = Annotated[Path | None, Option(metavar="FILE", help="Runs already made.")]
Categorical = Annotated[
    list[str] | None, Option(metavar="COLUMN", help="Read a column as labels. Repeatable.")
]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The files' encoding, such as cp1250.")
]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The files' decimal mark: . or ,")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet to read from a workbook.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a summary.")]


@dataclass(frozen=True)
class Reader:
    """Reads every file of one command in the same way."""

    model: str
    categorical: list[str]
    encoding: str | None
    decimal: str | None
    sheet: str | None

    def __call__(self, path: Path, like: Any = None) -> pd.DataFrame:
        """Columns that are labels in `like` are labels here too, even if they look like numbers."""
        labels = [
            *self.categorical,
            *(like.select_dtypes(exclude="number") if like is not None else ()),
        ]
        return read_lines(path, labels, self.encoding, self.decimal, self.sheet, self._needed)

    def _needed(self, name: str) -> bool:
        uses = re.findall(rf"(\bC\(\s*`?)?(?<!\w){re.escape(name)}(?!\w)", self.model)
        everything = re.search(r"(?<![\w)\]])\.(?!\w)", self.model)
        return bool(everything) or name == "weight" or any(not wrapped for wrapped in uses)


def _factor(text: str) -> tuple[str, Any]:
    name, equals, levels = (part.strip() for part in text.partition("="))
    if not (name and equals and levels) or name == "where":
        raise DesignError(f"--factor needs NAME=LEVELS, as in x=-1,0,1, not {text!r}.")
    ranged = ":" in levels and "," not in levels
    items = [item.strip() for item in levels.split(":" if ranged else ",")]
    numbers = pd.to_numeric(pd.Series(items), errors="coerce")
    if ranged and numbers.notna().all() and len(items) <= 3:
        low, high, *count = numbers.tolist()
        if not count:
            return name, (low, high)
        size = whole(
            number(count[0], "The number of levels", at_most=1e6), "The number of levels", 2
        )
        return name, [
            float(f"{level:.13g}")
            for level in (low * np.arange(size)[::-1] + high * np.arange(size)) / (size - 1)
        ]
    if ranged or "" in items or 0 < numbers.notna().sum() < len(items):
        raise DesignError(
            f"Cannot read the levels in {text!r}: give all numbers, all labels, or "
            "LOW:HIGH[:COUNT]."
        )
    return name, numbers.tolist() if numbers.notna().all() else items


def _space(
    table: pd.DataFrame | None, factors: list[str] | None, where: str | None, mixture: bool
) -> Any:
    if (table is None) == (not factors):
        raise typer.BadParameter("give the candidates either as a file or with --factor.")
    if table is not None:
        if where or mixture:
            raise typer.BadParameter("--where and --mixture go with --factor, not with a file.")
        return table
    given = dict(map(_factor, factors or ()))
    if len(given) < len(factors or ()):
        raise DesignError("A factor is given twice.")
    continuous = any(isinstance(levels, tuple) for levels in given.values())
    return (Mixture if mixture else Box if continuous else Grid)(where=where, **given)


def _criterion(letter: str, of: list[str] | None) -> Any:
    letter = choice(
        letter.upper(), "--criterion with --of" if of else "--criterion", "DAE" if of else "DAEIG"
    )
    return {"D": DOptimal, "A": AOptimal, "E": EOptimal}[letter](of) if of else letter


def _check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    """Refuse before the work is done, and before anything could be lost."""
    taken = [path for path in inputs if path]
    for path in filter(None, outputs):
        for other in taken:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise DesignError(
                    f"Refusing to write over {other}, which this command also uses. Choose "
                    "another name."
                )
        if not path.resolve().parent.is_dir() or path.is_dir():
            raise DesignError(
                f"Cannot write {path}: "
                f"{'it is a folder' if path.is_dir() else 'its folder does not exist'}."
            )
        taken.append(path)


def _picture(problem: Problem, result: Design | Plan, path: Path) -> bytes:
    try:
        figure = (
            plots.sensitivity(problem, result)
            if isinstance(result, Design)
            else plots.weights(result)
        )
    except DesignError:  # too many factors to draw
        figure = plots.weights(result)
    figure.savefig(buffer := io.BytesIO(), format=path.suffix[1:].lower(), dpi=150)
    return buffer.getvalue()


def _plain_json(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        value = value.to_dict("records") if isinstance(value, pd.DataFrame) else value.to_dict()
    if isinstance(value, dict):
        return {key: _plain_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print(result: Any, fields: list[str], as_json: bool, **more: Any) -> None:
    content = {name: getattr(result, name) for name in fields} | more
    print(
        json.dumps(_plain_json(content), indent=2, default=lambda value: value.item())
        if as_json
        else result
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
    where: Where = None,
    mixture: IsMixture = False,
    blocks: Annotated[
        str | None, Option(metavar="SIZES", help="Block sizes, such as 4,4,4.")
    ] = None,
    replicates: Annotated[bool, Option(help="Whether a setting may be run more than once.")] = True,
    prove: Annotated[
        bool, Option("--prove", help="Search for a proof that the plan is optimal.")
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
    if runs is None and (existing or blocks or prove or not replicates):
        raise typer.BadParameter("--existing, --blocks, --prove and --no-replicates need --runs.")
    if blocks and not re.fullmatch(r"\s*\d+\s*(,\s*\d+\s*)*", blocks):
        raise typer.BadParameter(f"--blocks needs sizes such as 4,4,4, not {blocks!r}.")
    _check_outputs([out, plot], [file, existing])
    if out:
        table_bytes(pd.DataFrame(), out)
    if plot:
        choice(plot.suffix.lower(), "The ending of the --plot file", [".png", ".svg", ".pdf"])
        os.environ["MPLBACKEND"] = "Agg"
        plots._axes(None)
    read = Reader(model, categorical or [], encoding, decimal, sheet)
    table = read(file) if file else None
    for name in categorical or ():
        if table is not None and name not in table:
            raise unknown("column", name, table.columns)
    problem = Problem(model, _space(table, factor, where, mixture), _criterion(criterion, of))
    result: Design | Plan
    if runs is None:
        result = problem.solve(time_limit=time_limit)
        done, fields = result.converged, ["converged", "method", "iterations"]
    else:
        result = problem.exact(
            runs,
            existing=read(existing, table) if existing else None,
            replicates=replicates,
            prove=prove,
            seed=seed,
            time_limit=time_limit,
            blocks=[int(size) for size in blocks.split(",")] if blocks else None,
        )
        done, fields = result.proved_optimal or not prove, ["proved_optimal", "cut_short"]
    files = {out: table_bytes(result.table, out)} if out else {}
    write_files(files | ({plot: _picture(problem, result, plot)} if plot else {}))
    more = {"checked_over": result.certificate.checked_over} if isinstance(result, Design) else {}
    _print(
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
    where: Where = None,
    mixture: IsMixture = False,
    categorical: Categorical = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Score a table of runs or weights against the optimal design."""
    read = Reader(model, categorical or [], encoding, decimal, sheet)
    space = read(candidates) if candidates else None
    table = read(file, space)
    if space is None and not factor:
        ours = [name for name in ("weight", "block") if not re.search(rf"\b{name}\b", model)]
        space = table.drop(
            columns=[*ours, "design_weight", "design_block"], errors="ignore"
        ).drop_duplicates()
        warnings.warn(
            "no candidates were given, so the reference uses only the table's own settings.",
            stacklevel=1,
        )
    problem = Problem(model, _space(space, factor, where, mixture), _criterion(criterion, of))
    report = problem.evaluate(table, existing=read(existing, space) if existing else None)
    more = {} if effect is None else {"power": report.power(effect)}
    fields = [
        "value",
        "efficiency",
        "efficiency_bound",
        "reference",
        "runs",
        "figures",
        "standard_errors",
        "aliased",
    ]
    _print(report, fields, as_json, correlations=report.correlations.to_dict(), **more)
    if more and not as_json:
        print(f"\n{more['power'].to_frame().round(4)}")


def _say(kind: str, message: Any) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *args, **kwargs: _say("warning", message)
    try:
        code = app(prog_name="cvxdesign", standalone_mode=False)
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
    sys.exit(code or 0)
