"""What a command prints and writes."""

import io
import json
import math
from pathlib import Path

import pandas as pd

from .. import plots
from ..errors import DesignError
from ..problem import Problem
from ..results.design import Design
from ..results.plan import Plan
from ..results.report import Report


def check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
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
