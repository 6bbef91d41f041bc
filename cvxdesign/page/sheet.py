"""The run sheet: every run at full precision, with room for what is measured."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import Array
from ..layout import labels_for
from ..models.base import Model
from ..runs import Runs
from .markup import Html, tag

# A count becomes a row for each run, up to so many runs.
_MOST_ROWS = 10_000
# In characters: the printed page, what a column's borders take, and the room to write a number.
_PAGE, _BORDERS, _BLANK = 96, 2, 11
# Labels longer than this are wrapped.
_WRAPPED = 20
# From here on a float's shortest form has an exponent.
_PLAIN_WHOLE = 1e16


class _Column(NamedTuple):
    name: str
    cells: list[str]
    kind: str
    width: int


def run_sheet(model: Model, runs: Runs, whole: bool) -> list[Html]:
    """Unless the runs are `whole`, they are proportions, and nothing is to be written in."""
    table, groups = _settings(model, runs, whole)
    numbers = _column("Run" if whole else "Point", pd.Series(range(1, len(table) + 1)))
    keys = [numbers, *(_column(name, table[name]) for name in table if name in groups)]
    columns = [_column(name, table[name]) for name in table if name not in groups]
    blanks = [_blank(name, len(table)) for name in _responses(model, table)] if whole else []
    panels = _panels([*columns, *blanks], _PAGE - sum(key.width for key in keys))
    rules, parts = _rules(list(groups.values()), len(table)), []
    for k, panel in enumerate(panels, 1):
        shown = [*keys, *panel]
        head = tag("tr", *(tag("th", c.name, kind=_heading_kind(c)) for c in shown))
        rows = [
            tag("tr", *(tag("td", c.cells[i], kind=c.kind) for c in shown), kind=rule)
            for i, rule in enumerate(rules)
        ]
        title = [tag("h3", f"Part {k} of {len(panels)} of each row")] if len(panels) > 1 else []
        sheet = tag("table", tag("thead", head), tag("tbody", *rows), kind="sheet")
        parts.append(tag("div", *title, sheet, kind="panel"))
    return parts


def _settings(model: Model, runs: Runs, whole: bool) -> tuple[pd.DataFrame, dict[str, Array]]:
    """The table, and the groups of each of its columns that names blocks or a stratum."""
    if runs.table is None:
        names = [(name, r) for r in range(runs.rows.shape[2]) for name in model.names]
        labels = [f"{name} ({r + 1})" if model.responses > 1 else name for name, r in names]
        table = pd.DataFrame(runs.rows[0].reshape(-1, len(labels)), columns=labels)
    else:
        table = runs.table.reset_index(drop=True)
    groups = {}
    if runs.blocks is not None:
        groups[str(model.own_column("block", table))] = runs.blocks
    for stratum, numbers in zip(runs.layout.strata, runs.layout.groups) if runs.layout else ():
        groups[stratum.name] = numbers
        if stratum.name not in table:
            table = table.assign(**{stratum.name: labels_for(stratum, len(table))})
    if whole and runs.amounts.sum() <= _MOST_ROWS and (counts := model.own_column("weight", table)):
        each = np.repeat(np.arange(len(table)), runs.amounts.astype(int))
        return table.iloc[each].drop(columns=counts), {n: g[each] for n, g in groups.items()}
    return table, groups


def _responses(model: Model, table: pd.DataFrame) -> list[str]:
    left = model.outcomes[-1] if model.outcomes else ""
    named = [name.strip().strip("`") for name in re.findall(r"(?:`[^`]*`|\(.*?\)|[^+])+", left)]
    numbered = [f"Response {k + 1}" for k in range(model.responses)]
    wanted = named or (numbered if model.responses > 1 else ["Response"])
    return [*(name for name in wanted if name not in table), "Notes"]


def _spelt(value: object) -> str:
    """A number in the shortest form that reads back the same."""
    if isinstance(value, float) and value.is_integer() and abs(value) < _PLAIN_WHOLE:
        return str(int(value))
    return "" if pd.api.types.is_scalar(value) and pd.isna(value) else str(value)


def _column(name: str, values: pd.Series) -> _Column:
    cells = [_spelt(value) for value in values.tolist()]
    if not (longest := max(map(len, cells))):
        return _blank(name, len(cells))
    numeric = values.dtype.kind in "iuf"
    width = max(longest if numeric else min(longest, _WRAPPED), min(len(name), _WRAPPED))
    kind = "number" if numeric else "short" if longest <= _WRAPPED else ""
    return _Column(name, cells, kind, width + _BORDERS)


def _blank(name: str, rows: int) -> _Column:
    return _Column(name, [""] * rows, "blank", _BLANK)


def _heading_kind(column: _Column) -> str:
    kind = "" if column.kind == "short" else column.kind
    return f"{kind} short".strip() if len(column.name) <= column.width - _BORDERS else kind


def _panels(columns: list[_Column], room: int) -> list[list[_Column]]:
    """Tables of about equal width that each fit the paper."""
    total = sum(column.width for column in columns)
    even = total / -(-total // max(room, _WRAPPED))
    panels, used = [list[_Column]()], 0
    for column in columns:
        if used and (used >= even or used + column.width > room):
            panels.append([])
            used = 0
        panels[-1].append(column)
        used += column.width
    return panels


def _rules(groups: list[Array], rows: int) -> list[str]:
    """A line above each run that starts a group, and a heavier one for the largest groups."""
    groups = sorted((labels for labels in groups if labels.max() + 1 < rows), key=np.max)
    rules = np.full(rows, "", dtype=object)
    for k, labels in reversed(list(enumerate(groups))):
        rules[1:][np.diff(labels) != 0] = "outer" if k == 0 and len(groups) > 1 else "group"
    return list(rules)
