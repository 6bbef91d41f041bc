"""Find the header among rows of cells."""

import re
from collections import Counter
from collections.abc import Collection

from ..checks import listing
from ..errors import DesignError, warn
from .cells import Row
from .numbers import MISSING, is_number

# The lines from which the shape of a table is judged.
_SAMPLE = 1000
_UNIT = re.compile(
    r"[(\[<].*[)\]>]|%|(deg|\u00b0) ?[CFK]|[kmcn\u00b5\u03bcu]?([gLlmsM]|mol|Pa)(/\w+)?"
    r"|K|h|min|bar|rpm|ppm"
    r"|(int|float)\d*|integer|double|dbl|num(eric|ber)?|chr|str(ing)?|text|factor|bool(ean)?"
)


def _filled(cells: list[str | float]) -> set[int]:
    return {j for j, cell in enumerate(cells) if cell != ""}


def below_header(
    everything: list[Row], categorical: Collection[str]
) -> tuple[list[str], list[int], list[list[str | float]]]:
    """The names, line numbers and cells below the header: the first row that spans the table."""
    rows = [(line, cells) for line, cells in everything if any(cell != "" for cell in cells)]
    if len(rows) < 2:
        raise DesignError("The file needs a header and at least one row of data.")
    use = Counter(j for _, cells in rows[:_SAMPLE] for j in _filled(cells))
    usual = {j for j, count in use.items() if 2 * count >= min(len(rows), _SAMPLE)}
    # A column of row labels often has no name.
    wanted = usual - {min(usual)} if len(usual) > 2 else usual
    top = next((i for i, (_, cells) in enumerate(rows) if wanted <= _filled(cells)), 0)
    while top + 2 < len(rows) and _is_title(rows[top], rows[top + 1], rows[top + 2]):
        top += 1
    if top and _names_the_columns(rows[top - 1], rows[top]):
        top -= 1
    (header_line, header), body = rows[top], rows[top + 1 :]
    labels = {j for j, name in enumerate(header) if name in categorical}
    while len(body) > 1 and _is_legend(body[0][1], [c for _, c in body[1:_SAMPLE]], labels):
        line, cells = body.pop(0)
        shown = listing((cell for cell in cells if cell != ""), 4)
        warn(f"Line {line} looks like units or types ({shown}), and was skipped.", UserWarning)
    if not body:
        raise DesignError(f"There is no data below the header on line {header_line}.")
    names = {j: as_label(header[j]) for j in sorted(_filled(header))}
    first = min(names)
    for line, cells in body:
        if (len(cells) > len(header) or len(names) < len(header)) and (
            extra := _filled(cells) - set(names) - set(range(first))
        ):
            raise DesignError(
                f"Line {line} has {cells[min(extra)]!r} in column {min(extra) + 1}, which has no "
                f"name on line {header_line}. Name the column, or quote cells that contain the "
                "delimiter."
            )
    if any(j < len(cells) and cells[j] != "" for j in range(first) for _, cells in body):
        names = {j: f"column {j + 1}" for j in range(first)} | names
    columns = [[cells[j] if j < len(cells) else "" for _, cells in body] for j in names]
    numeric = [name for name, cells in zip(names.values(), columns) if is_number(cells[0])]
    if numeric and all(map(is_number, numeric)):
        raise DesignError(
            f"Line {header_line} looks like data. The table needs a header that names every column."
        )
    if top and any(name in cells for name, cells in zip(names.values(), columns)):
        raise DesignError(
            f"Line {header_line} looks like data. Does line {rows[top - 1][0]} name every column?"
        )
    if repeated := [name for name, count in Counter(names.values()).items() if count > 1]:
        raise DesignError(f"Line {header_line} names the column `{repeated[0]}` twice.")
    return list(names.values()), [line for line, _ in body], columns


def _like_units(cells: list[str | float]) -> bool:
    """A single letter may as well be a name."""
    words = [str(cell) for cell in cells]
    return all(map(_UNIT.fullmatch, words)) and not all(len(w) == 1 and w.isalpha() for w in words)


def _names_the_columns(row: Row, below: Row) -> bool:
    """Whether a short line is the header after all, and not a title above it."""
    own, lower = _filled(row[1]), _filled(below[1])
    if not own <= lower or any(map(is_number, below[1])) or str(row[1][0]).startswith("# "):
        return False
    all_but_first = len(own) > 1 and own == lower - {min(lower)} and below[0] == row[0] + 1
    return all_but_first or _like_units([below[1][j] for j in own])


def _is_legend(cells: list[str | float], below: list[list[str | float]], labels: set[int]) -> bool:
    """Whether a line has no number, but words above numbers or brackets above none."""
    if any(map(is_number, cells)):
        return False
    bracketed = [
        [bool(re.fullmatch(r"[\[<].*[\]>]", str(c))) for c in row if c != ""]
        for row in (cells, below[-1])
    ]
    if all(bracketed[0]) and not any(bracketed[1]) and not labels:
        return True
    words = []
    for j, cell in enumerate(cells):
        column = [row[j] for row in below if j < len(row) and str(row[j]).lower() not in MISSING]
        numeric = j not in labels and bool(column) and all(map(is_number, column[1:] or column))
        if numeric and str(cell).lower() not in MISSING and not re.match(r"[-+<>]?\d", str(cell)):
            words.append(cell)
    return len(words) > 1 or _like_units(words)


def _is_title(row: Row, second: Row, third: Row) -> bool:
    """A wide line is a title if a gap or a # sets it off from text that stands above numbers."""
    apart = second[0] > row[0] + 1 and third[0] == second[0] + 1
    marked = str(row[1][0]).startswith("# ") or len(_filled(row[1])) < len(_filled(second[1]))
    return (
        (apart or marked) and not any(map(is_number, second[1])) and any(map(is_number, third[1]))
    )


def as_label(cell: object) -> str:
    return cell if isinstance(cell, str) else str(cell).removesuffix(".0")
