"""Find the header among rows of cells."""

from collections import Counter

from ..errors import DesignError
from .cells import Row
from .numbers import is_number


def _filled(cells: list[str | float]) -> set[int]:
    return {j for j, cell in enumerate(cells) if cell != ""}


def below_header(everything: list[Row]) -> tuple[list[str], list[int], list[list[str | float]]]:
    """The names, line numbers and cells below the header: the first row that spans the table."""
    rows = [(line, cells) for line, cells in everything if any(cell != "" for cell in cells)]
    if len(rows) < 2:
        raise DesignError("The file needs a header and at least one row of data.")
    use = Counter(j for _, cells in rows[:1000] for j in _filled(cells))
    usual = {j for j, count in use.items() if 2 * count >= min(len(rows), 1000)}
    # A column of row labels often has no name.
    wanted = usual - {min(usual)} if len(usual) > 2 else usual
    top = next((i for i, (_, cells) in enumerate(rows) if wanted <= _filled(cells)), 0)
    while top + 2 < len(rows) and _is_title(rows[top], rows[top + 1], rows[top + 2]):
        top += 1
    (header_line, header), body = rows[top], rows[top + 1 :]
    if not body:
        raise DesignError(f"There is no data below the header on line {header_line}.")
    names = {j: as_label(header[j]) for j in sorted(_filled(header))}
    first = min(names)
    for line, cells in body:
        if (len(cells) > len(header) or len(names) < len(header)) and (
            extra := _filled(cells) - set(names) - set(range(first))
        ):
            raise DesignError(
                f"Line {line} has {cells[min(extra)]!r} in column {min(extra) + 1}, which "
                "has no name on "
                f"line {header_line}. Name the column, or quote cells that contain the delimiter."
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


def _is_title(row: Row, second: Row, third: Row) -> bool:
    """A wide line is a title if a gap or a # sets it off from text that stands above numbers."""
    apart = second[0] > row[0] + 1 and third[0] == second[0] + 1
    marked = str(row[1][0]).startswith("# ") or len(_filled(row[1])) < len(_filled(second[1]))
    return (
        (apart or marked) and not any(map(is_number, second[1])) and any(map(is_number, third[1]))
    )


def as_label(cell: str | float) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
