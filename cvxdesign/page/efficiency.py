"""The section on efficiency: each result's own words, and what they mean."""

import math

from ..results.design import Design
from ..results.plan import Plan
from ..results.report import Report
from .markup import Html, tag

# A result's own verdict is shown if scoring it again gives its value to this share.
_SAME_VALUE = 1e-6

_MEANING = (
    "Efficiency compares how precisely two designs estimate the model, by the criterion named "
    "here. A design that is 50% efficient needs twice the runs to match the other. It does not say "
    "whether there are enough runs: power does."
)


def efficiency_section(given: object, report: Report, in_runs: bool) -> list[Html]:
    """`in_runs` is whether the criterion grows in proportion to the runs."""
    parts, headline, comparison = [], report._headline, report._comparison
    is_ours = isinstance(given, Plan | Design) and math.isclose(
        given.value, report.value, rel_tol=_SAME_VALUE
    )
    if is_ours and isinstance(given, Plan):
        parts += [_verdict(given._summary), tag("p", _about_plan(given)), _verdict([comparison])]
    elif is_ours and isinstance(given, Design):
        parts.append(_verdict(given._lines()[:-1]))
    else:
        parts.append(_verdict([headline, comparison]))
    if not (is_ours and isinstance(given, Design)) and report.efficiency is not None:
        parts.append(tag("p", _about_comparison(report)))
    ratio = "Here efficiency is the ratio of two values of your own criterion."
    return [*parts, tag("p", _MEANING if in_runs else ratio, kind="note")]


def _verdict(lines: list[str]) -> Html:
    return tag("div", *(tag("p", line) for line in lines), kind="verdict")


def _percent(share: float) -> str:
    """Rounded down, so that a bound is never overstated."""
    return f"{math.floor(share * 1000) / 10:g}%"


def _about_plan(plan: Plan) -> str:
    if plan.proved_optimal:
        return "No other plan is better, for the problem and the request that made this one."
    if not plan.efficiency_bound:
        return "A search found this plan, and a better one may exist."
    basis = "is proved" if plan.bound_proved else "is estimated, but not proved,"
    return (
        f"A search found this plan, and a better one may exist. This one {basis} to be at least "
        f"{_percent(plan.efficiency_bound)} as efficient as the best for the problem and the "
        "request that made it. The true figure may be higher."
    )


def _about_comparison(report: Report) -> str:
    assert report.efficiency is not None
    if report.efficiency == 0:
        return "These runs cannot estimate all that the criterion asks for. See the aliasing below."
    if report.efficiency > 1 + _SAME_VALUE:
        return "These runs beat that reference, as they can by going outside its space or limits."
    if report.efficiency > 1 - _SAME_VALUE:
        return "These runs match that reference."
    return (
        f"These runs give {_percent(report.efficiency)} as much information as that reference. It "
        "is an ideal that may divide its runs into fractions, so no real plan need reach it."
    )
