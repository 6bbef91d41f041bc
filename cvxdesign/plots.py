"""Pictures of designs. They need the `plot` extra, draw on `ax` if given, and return the figure."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
import pandas as pd

from .checks import Array
from .errors import DesignError
from .formulation import Formulation
from .information.sources import scores
from .models.arrays import ArrayModel
from .problem import Problem
from .results.design import Design
from .results.plan import Plan
from .runs import experiment, read_existing, read_runs
from .spaces.quadrature import quadrature
from .spaces.regions import Region, distinct
from .tables import RunsLike
from .tolerances import DUST, FEASIBLE, NOISE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["convergence", "fraction_of_design_space", "sensitivity", "weights"]

_BLUE, _RED = "#1f5fa8", "#c8321e"
_MOST_POINTS = 40_000
# Three factors are a mixture if they sum to 1 within what a table of thirds is rounded to.
_TYPED_SUM = 1e-3
# Points that stray less than this from a line make no surface.
_COLLINEAR = 1e-6

_Runs: TypeAlias = Design | Plan | RunsLike


def _axes(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.0)) -> "Axes":
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise DesignError(
                "Pictures need matplotlib: install cvxdesign with its `plot` extra."
            ) from None
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _plain(text: object) -> str:
    """Dollar signs would make matplotlib parse a name as mathematics, and a leading _ hide it."""
    return re.sub("^_", " _", str(text).replace("$", r"\$"))


def _require(item: object, *kinds: type) -> None:
    if not isinstance(item, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise DesignError(f"This picture needs a {wanted}, not {type(item).__name__}.")


def _named(items: object) -> dict[str, Any]:
    if isinstance(items, Mapping):
        return {_plain(name): item for name, item in items.items()}
    listed = items if isinstance(items, list | tuple) else [items]
    names = [
        getattr(item, "method", "plan" if isinstance(item, Plan) else "table") for item in listed
    ]
    return {
        f"{name} {i + 1}" if names.count(name) > 1 else name: item
        for i, (name, item) in enumerate(zip(names, listed))
    }


def _points(problem: Formulation, evenly: bool = False) -> pd.DataFrame:
    """The candidates or a sample of them; of a region, points that cover it."""
    space, rng = problem.model.space, np.random.default_rng(0)
    if not isinstance(space, Region):
        size = len(listed := space._listed())
        return listed.take(
            np.arange(size)
            if size <= _MOST_POINTS
            else np.unique(rng.integers(size, size=_MOST_POINTS))
        )
    if not evenly:
        return space.frame(space.cloud)
    points, shares, _ = quadrature(space, scattered=True)
    return space.frame(points[rng.choice(len(points), _MOST_POINTS, p=shares)])


def _sensitivities(problem: Formulation, design: Design, table: pd.DataFrame) -> Array:
    """trace(N A(x)) over its mean on the design, from the certificate's own matrices."""
    certificate, points = design.certificate, len(problem.model.prior)
    if certificate.dual is None or design.parameters != problem.model.names:
        raise DesignError(
            "The sensitivity needs a design of this problem, with a convex criterion."
        )
    m = len(design.parameters)
    duals = [certificate.dual, *certificate.constraint_duals]
    N = np.concatenate([dual.reshape(-1, points, m, m) for dual in duals]).sum(axis=0)
    rows = problem.model.rows(table)
    return np.einsum("tkri,tkri->k", rows @ N[:, None], rows) / np.vdot(N, design.information)


def sensitivity(problem: Problem, design: Design, ax: "Axes | None" = None) -> "Figure":
    """The certificate as a picture: trace(N A(x)), which touches its bound at the support.

    It takes one or two numeric factors, or three with a constant sum. With one, other factors
    each get a curve. Under Bounds or Linear constraints it leaves out their prices.

    Args:
        problem: A convex problem.
        design: One of its designs.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    _require(problem, Problem)
    _require(design, Design)
    formulation = problem._formulation
    table, support = _points(formulation), design.table.iloc[:, :-1]
    if isinstance(formulation.model, ArrayModel) and formulation.model.ambiguous():
        table = table.assign(**{formulation.model.key: np.arange(len(table))})
    table = pd.concat([table, support], ignore_index=True)
    heights, shares = (
        _sensitivities(formulation, design, table),
        design.table.iloc[:, -1].to_numpy(),
    )
    at, names = slice(len(table) - len(support), None), formulation.model.factors
    varying = [name for name in names if table[name].nunique() > 1]
    numeric = [name for name in varying if table[name].dtype.kind in "iuf"]
    region = space if isinstance(space := formulation.model.space, Region) else None
    numeric = list(itertools.compress(region.continuous, region.span)) if region else numeric
    sums = table[numeric].to_numpy(dtype=float).sum(axis=1, keepdims=True)
    ternary = len(varying) == len(numeric) == 3 and np.ptp(sums) < 2 * _TYPED_SUM * sums.min()
    if len(numeric) == 1:
        ax = _curves(
            _axes(ax), table, numeric[0], [name for name in varying if name not in numeric], heights
        )
        ax.scatter(
            support[numeric[0]],
            heights[at],
            25 + 300 * shares,
            _RED,
            zorder=3,
            clip_on=False,
            label="support",
        )
        if not formulation.task.limits.per_candidate:
            ax.axhline(heights.max(), color="0.4", linestyle="--", linewidth=1, label="bound")
        ax.legend(
            frameon=False, markerscale=0.6, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4
        )
    elif ternary or len(varying) == len(numeric) == 2:
        ax = _axes(ax, (6.0, 4.8))
        xy = table[numeric].to_numpy(dtype=float)
        xy = xy / sums @ _triangle(ax, numeric) if ternary else xy
        _surface(ax, xy, heights, region if not ternary else None)
        ax.scatter(
            xy[at, 0],
            xy[at, 1],
            25 + 500 * shares,
            _RED,
            edgecolors="white",
            zorder=3,
            clip_on=False,
        )
        if not ternary:
            ax.set(xlabel=_plain(numeric[0]), ylabel=_plain(numeric[1]))
            ax.locator_params(nbins=5)
    else:
        raise DesignError(
            f"A sensitivity plot needs one or two numeric factors, or a mixture of three, and this "
            f"problem has {len(varying)} factors, {len(numeric)} of them numeric. Try "
            "plots.weights."
        )
    ax.set_title(
        f"Efficiency {design.certificate._claim}".replace(" (", "\n("), pad=22 if ternary else 12
    )
    return cast("Figure", ax.figure)


def _curves(ax: "Axes", table: pd.DataFrame, x: str, others: list[str], heights: Array) -> "Axes":
    frame = pd.DataFrame({"x": table[x].to_numpy(), "y": heights})
    groups = (
        frame.groupby([table[name] for name in others], observed=True) if others else [((), frame)]
    )
    for levels, part in groups:
        label = ", ".join(f"{name} = {level}" for name, level in zip(others, levels))
        part = part.sort_values("x")
        ax.plot(
            part["x"],
            part["y"],
            color=None if others else _BLUE,
            label=_plain(label) if len(groups) < 9 else None,
        )
    ax.set(xlabel=_plain(x), ylabel="sensitivity")
    return ax


def _triangle(ax: "Axes", names: Sequence[str]) -> Array:
    corners = np.array([[0, 0], [1, 0], [0.5, math.sqrt(0.75)]])
    for share in (0, 0.2, 0.4, 0.6, 0.8):
        for a, b, c in (corners, corners[[1, 2, 0]], corners[[2, 0, 1]]):
            ends = share * a + (1 - share) * np.array([b, c])
            ax.plot(
                *ends.T, color="0.7" if share else "0.2", linewidth=0.5 if share else 1, zorder=2
            )
    for name, corner, offset in zip(names, corners, [(0, -18), (0, -18), (0, 9)]):
        ax.annotate(_plain(name), corner, offset, textcoords="offset points", ha="center")
    ax.set_aspect("equal")
    ax.set_axis_off()
    return corners


def _surface(ax: "Axes", xy: Array, heights: Array, region: Region | None) -> None:
    from matplotlib.tri import Triangulation

    low = min(heights.min(), 0.9 * heights.max())
    unit = (xy - xy.min(axis=0)) / np.ptp(xy, axis=0)
    keep = distinct(unit, 4)
    if len(keep) < 30 or np.linalg.matrix_rank(unit - unit.mean(axis=0), _COLLINEAR) < 2:
        shown = ax.scatter(
            xy[:, 0],
            xy[:, 1],
            400,
            heights,
            vmin=low,
            cmap="Blues",
            edgecolors="0.6",
            clip_on=False,
        )
    else:
        mesh = Triangulation(*xy[keep].T, Triangulation(*unit[keep].T).triangles)
        if region and region.condition and not region.levels:
            middles = (xy[keep][mesh.triangles].mean(axis=1) - region.low) / region.span
            mesh.set_mask((region.margins(middles) < -FEASIBLE).any(axis=1))
        shown = ax.tricontourf(
            mesh,
            heights[keep],
            np.linspace(low, heights.max() * (1 + FEASIBLE), 13),
            cmap="Blues",
        )
    ax.figure.colorbar(
        shown, ax=ax, shrink=0.85, format="%.2f", label=f"sensitivity, at most {heights.max():.6g}"
    )


def weights(design: Design | Plan, ax: "Axes | None" = None) -> "Figure":
    """A bar for each support point of a design, or for each distinct run of a plan: the top 40.

    Args:
        design: A design or a plan.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    _require(design, Design, Plan)
    if isinstance(design, Plan):
        amounts = design.table.groupby(
            list(design.table.columns), observed=True, dropna=False
        ).size()
        points = amounts.index.to_frame(index=False)
    else:
        points, amounts = design.table.iloc[:, :-1], design.table.iloc[:, -1]
    shown = np.sort(np.argsort(-amounts.to_numpy(), kind="stable")[:40])
    cell = lambda value: f"{value:.4g}" if isinstance(value, float) else str(value)  # noqa: E731
    labels = [
        _plain(", ".join(map(cell, row)))[:60] for row in points.iloc[shown].itertuples(index=False)
    ]
    ax = _axes(ax, (6.4, 1.4 + 0.24 * len(shown)))
    ax.bar_label(
        ax.barh(range(len(shown)), amounts.iloc[shown], color=_BLUE), fmt="%.3g", padding=3
    )
    ax.margins(x=0.12)
    ax.set_yticks(range(len(shown)), labels)
    ax.set(xlabel="runs" if isinstance(design, Plan) else "weight", ylim=(len(shown) - 0.4, -0.6))
    cut = f" (the heaviest {len(shown)} of {len(points)})" if len(points) > len(shown) else ""
    ax.set_title(_plain(", ".join(points.columns))[:70] + cut, loc="left", fontsize="medium")
    return cast("Figure", ax.figure)


def convergence(
    designs: Mapping[str, Design] | Sequence[Design], ax: "Axes | None" = None
) -> "Figure":
    """The gap, 1 / bound - 1, against updates.

    Args:
        designs: Designs from several methods, in a list or by label.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    ax = _axes(ax)
    for name, design in _named(designs).items():
        _require(design, Design)
        bounds = design.history["efficiency_bound"].to_numpy()
        if np.isnan(bounds).all():
            raise DesignError(
                f"`{name}` has no bounds in its history, as its problem is not convex."
            )
        gaps = np.maximum(1 / np.where(bounds > 0, bounds, np.nan) - 1, 10 * NOISE)
        ax.plot(
            np.arange(len(gaps)),
            gaps,
            marker="." if len(gaps) < 30 else "",
            linewidth=1.2,
            label=name,
        )
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.set(yscale="log", xlabel="updates", ylabel="certified gap", xlim=(0, None))
    ax.legend(frameon=False)
    return cast("Figure", ax.figure)


def fraction_of_design_space(
    problem: Problem,
    designs: _Runs | Sequence[_Runs] | Mapping[str, _Runs],
    ax: "Axes | None" = None,
) -> "Figure":
    """Prediction variance per run against the fraction of the space at or below it.

    Args:
        problem: Gives the model and the space.
        designs: A design, plan or table, a list of them, or a dict of them by label.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    _require(problem, Problem)
    formulation, ax = problem._formulation, _axes(ax)
    model = formulation.model
    if isinstance(model, ArrayModel):
        predictions = formulation.task.candidates.sample[1]
    else:
        predictions = model.rows(_points(formulation, evenly=True), "prediction")
    for name, item in _named(designs).items():
        new = read_runs(formulation, item.table if isinstance(item, Design | Plan) else item, name)
        old = read_existing(formulation, item.existing if isinstance(item, Plan) else None)
        whole = experiment(formulation, new, old)
        rows, factor = whole.context.basis.whiten(predictions), whole.factor
        variances = scores(rows, factor.root * np.sqrt(model.prior)[:, None, None])
        if factor.null is not None:
            variances[scores(rows, factor.null) > DUST**2] = np.nan
        lost = np.isnan(variances).mean()
        label = f"{name} (infinite on {lost:.0%})" if lost else name
        ax.plot(np.linspace(0, 1, len(variances)), np.sort(variances), label=label)
    ax.set(
        xlabel="fraction of the design space",
        ylabel="prediction variance per run",
        xlim=(0, 1),
        ylim=(0, None),
    )
    ax.legend(frameon=False)
    return cast("Figure", ax.figure)
