"""The whole page, which needs no network and runs no script."""

from ..checks import counted, valid_text
from ..errors import DesignError
from ..judging.power import checked_test
from ..models.base import Model
from ..models.formula import FormulaModel
from ..models.glm import GLMModel
from ..precision import ExistingLike
from ..results.design import Design, parameter_line
from ..results.plan import Plan
from ..runs import Runs
from ..statement import Statement
from ..stratum import StrataLike
from ..tables import RunsLike
from .efficiency import efficiency_section
from .evidence import aliasing_section, freedom_section, power_section
from .markup import Html, joined, tag
from .sheet import run_sheet
from .style import STYLE

_META = Html(
    '<meta charset="utf-8">\n'
    '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
)


def page_for(
    statement: Statement,
    given: RunsLike | Plan | Design,
    title: str | None = None,
    effect: float = 2.0,
    sigma: float = 1.0,
    alpha: float = 0.05,
    existing: ExistingLike | None = None,
    strata: StrataLike | None = None,
) -> bytes:
    """The arguments are those of `Problem.write_report`."""
    checked_test(effect, sigma, alpha)
    if not isinstance(title, str | None):
        raise DesignError(f"title must be text, not {title!r}.")
    kind, new, old = statement.for_table(given, existing, "The table", strata)
    report, model = kind.evaluate(new, old), statement.model
    whole = new.counted and not isinstance(given, Design)
    if title is None:
        title = f"Plan of {counted(round(new.amounts.sum()), 'run')}" if whole else "Design"
    sections = {
        "Run sheet" if whole else "Proportions": [
            *_instructions(given, new, old, whole),
            *run_sheet(model, new, whole),
        ],
        "Efficiency": efficiency_section(given, report, not kind.formulation.task.objective.signed),
        "Power": power_section(report, (float(effect), float(sigma), float(alpha)), whole),
        "Degrees of freedom": freedom_section(report),
        "Aliasing": aliasing_section(report),
    }
    body = [tag("h1", title), tag("p", _model_line(model))]
    body += [tag("section", tag("h2", name), *parts) for name, parts in sections.items()]
    head = tag("head", _META, tag("title", title), tag("style", Html(STYLE)))
    page = joined([Html('<!DOCTYPE html>\n<html lang="en">\n'), head, tag("body", *body)])
    return valid_text(f"{page}</html>\n").encode()


def _model_line(model: Model) -> str:
    size = counted(len(model.names), "parameter")
    if isinstance(model, GLMModel):
        return f"Model: {model.glm.formula} ({model.glm.family}, {model.glm.link} link, {size})"
    if isinstance(model, FormulaModel):
        return f"Model: {model._text.text} ({size})"
    return parameter_line(model.names)


def _instructions(given: object, new: Runs, old: Runs | None, whole: bool) -> list[Html]:
    if not whole:
        lines = ["Each weight is a share of the runs. For a run sheet, ask for a number of runs."]
    elif isinstance(given, Plan):
        lines = ["Make the runs in this order, which has been randomised."]
    else:
        lines = ["The runs are in the order that was given."]
    if old is not None:
        lines.append(f"The figures below also count {counted(len(old.amounts), 'existing run')}.")
    for stratum, count in zip(new.layout.strata, new.layout.counts) if new.layout else ():
        held = ", ".join(stratum.factors)
        lines.append(
            f"The column {stratum.name} marks {counted(count, 'group')}. The ratio of their "
            f"variance to the error's is taken to be {stratum.ratio:g}."
            + (f" Set {held} afresh for each group, even to the same level." if held else "")
        )
    return [tag("p", line, kind="lead") for line in lines]
