"""Strata as the command line states them. Each option may start with the stratum's name."""

import re
import warnings

import numpy as np
import pandas as pd

from ..errors import DesignError
from ..layout import MAX_STRATIFIED_RUNS
from ..stratum import Stratum

_UNNAMED = ""


def strata_from(
    hard: list[str], marked: dict[str, str], groups: list[str], ratios: list[str], runs: int | None
) -> list[Stratum]:
    """`marked` has the stratum of each factor that a table of factors calls hard.

    `runs` is None for a table of runs, which may have the groups in a column that `groups` names.
    """
    stated = [f"{text}=" if runs is None and _is_name(text) else text for text in groups]
    held = {
        name: [factor.strip() for text in texts for factor in text.split(",")]
        for name, texts in _by_name(hard).items()
    }
    if marked and not groups:
        warnings.warn("the table's column `hard` applies only with --groups.", stacklevel=1)
    for factor, name in marked.items() if groups else ():
        held.setdefault(name, []).append(factor)
    options = [_by_name(stated), held, _by_name(ratios)]
    names = list(dict.fromkeys(name for option in options for name in option))
    if _UNNAMED in names and _UNNAMED not in options[0] and options[0]:
        if len(options[0]) > 1:
            raise DesignError("With several strata, name one in each option: --hard day=temp.")
        names.remove(_UNNAMED)
        for option in options[1:]:
            option.setdefault(names[0], []).extend(option.pop(_UNNAMED, []))
    strata = []
    for name in names:
        own, factors, ratio = (option.get(name, []) for option in options)
        if len(own) > 1 or len(ratio) > 1:
            raise DesignError(
                "A stratum takes one --groups and one --ratio. Give several strata names, as in "
                "--groups day=4 --hard day=oven --groups batch=8 --hard batch=flour."
            )
        if not own and runs is not None:
            raise DesignError(f"The stratum `{name or 'plot'}` needs --groups, such as --groups 4.")
        labels = _groups(own[0], runs) if own and own[0] else None
        strata.append(Stratum(factors, labels, _ratio(*ratio), name or "plot"))
    return strata


def _is_name(text: str) -> bool:
    return not re.search(r"[=,]|^[-+\s\d.]*$", text)


def _by_name(texts: list[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in texts:
        name, _, value = text.partition("=") if "=" in text else (_UNNAMED, "", text)
        found.setdefault(name.strip(), []).append(value.strip())
    return found


def _groups(text: str, runs: int | None) -> int | list[int] | list[str]:
    """Their number, their sizes, or a label for each run."""
    items = [item.strip() for item in text.split(",")]
    numbers = [int(item) for item in items] if all(map(str.isdecimal, items)) else None
    if numbers and len(numbers) == 1:
        return numbers[0]
    if numbers and min(numbers) > 0:
        adds_up = not runs or sum(numbers) == runs
        if adds_up and sum(numbers) <= MAX_STRATIFIED_RUNS:
            return list(np.repeat(np.arange(len(numbers)) + 1, numbers).tolist())
    if len(items) == runs and all(items):
        return numbers or items
    total = "" if runs is None else f" that sum to {runs}, or {runs} labels"
    raise DesignError(f"--groups needs a number of groups, or their sizes{total}, not {text!r}.")


def _ratio(text: str = "1") -> float:
    if np.isnan(value := pd.to_numeric(text, errors="coerce")):
        raise DesignError(f"--ratio needs a number, not {text!r}.")
    return float(value)
