"""What a command prints and writes."""

import io
import json
import math
from pathlib import Path

import pandas as pd
import typer

from .. import plots
from ..checks import choice, number
from ..errors import DesignError
from ..page.document import page_for
from ..problem import Problem
from ..results.design import Design
from ..results.plan import Plan
from ..results.report import Report
from ..stratum import Stratum


def check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    """Refuse before the work is done, and before anything could be lost."""
    taken = [path for path in inputs if path]
    for path in filter(None, outputs):
        for other in taken:
            linked = path.exists() and other.exists() and path.samefile(other)
            if linked or path.resolve() == other.resolve():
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


def check_page(path: Path | None, title: str | None, effect: float | None) -> None:
    if path is None and (title, effect) != (None, None):
        raise typer.BadParameter("--title and --report-effect need --report.")
    if path is not None:
        choice(path.suffix.lower(), "The ending of the --report file", [".html", ".htm"])
        number(2.0 if effect is None else effect, "--report-effect", above=0)


def page(
    problem: Problem,
    given: Design | Plan | pd.DataFrame,
    title: str | None,
    effect: float | None,
    existing: pd.DataFrame | None = None,
    strata: list[Stratum] | None = None,
) -> bytes:
    with problem._running():
        statement, effect = problem._statement, effect or 2.0
        return page_for(statement, given, title, effect, existing=existing, strata=strata)


def picture(problem: Problem, result: Design | Plan, path: Path) -> bytes:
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


def _plain_json(value: object) -> object:
    if isinstance(value, pd.DataFrame | pd.Series):
        value = value.to_dict("records") if isinstance(value, pd.DataFrame) else value.to_dict()
    if isinstance(value, dict):
        return {key: _plain_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(result: Design | Plan | Report, fields: list[str], as_json: bool, **more: object) -> None:
    content = {name: getattr(result, name) for name in fields} | more
    print(
        json.dumps(_plain_json(content), indent=2, default=lambda value: value.item())
        if as_json
        else result
    )
