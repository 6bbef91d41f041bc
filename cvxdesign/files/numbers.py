"""Numbers as they are typed, with a point or a comma as the decimal mark."""

import math
import re

MISSING = {"", "na", "n/a", "nan", "null", "#n/a"}
_SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
)
_CURRENCY = "[$\u20ac\xa3\xa5]"
_PATTERNS = {
    mark: re.compile(
        rf"(?P<sign>[-+]?) ?{_CURRENCY}? ?(?P<late>-?)"
        rf"(?P<whole>[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*|\d*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?P<exponent>[eE][-+]?\d+)? ?(?P<percent>%?){_CURRENCY}?"
    )
    for mark, other in (".,", ",.")
}


def parse(cell: str | float, mark: str) -> float | None:
    """The number in a cell if `mark` is the decimal mark, or None if there is none."""
    if not isinstance(cell, str):
        return cell
    match = _PATTERNS[mark].fullmatch(cell.translate(_SIGNS))
    if not match or not (match["whole"] or match["fraction"]) or (match["sign"] and match["late"]):
        return (
            math.copysign(math.inf, -cell.count("-"))
            if cell.lower().lstrip("+-") in ("inf", "infinity")
            else None
        )
    whole = match["whole"].replace(match["group"] or " ", "")
    value = float(
        f"{match['sign']}{match['late']}0{whole}.{match['fraction'] or 0}{match['exponent'] or ''}"
    )
    return value / 100 if match["percent"] else value


def is_number(cell: str | float) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None
