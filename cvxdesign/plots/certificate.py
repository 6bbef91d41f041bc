"""The sensitivity function, as curves, a surface or a ternary diagram."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from ..canvas import BLUE, RED, axes, plain, require
from ..checks import Array
from ..errors import DesignError
from ..formulation import Formulation
from ..models.arrays import ArrayModel
from ..problem import Problem
from ..results.design import Design
from ..rivals.kind import AgainstRival
from ..spaces.regions import Region, distinct
from ..tolerances import FEASIBLE
from .points import points_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Three factors are a mixture if they sum to 1 within what a table of thirds is rounded to.
_TYPED_SUM = 1e-3
# Points that stray less than this from a line make no surface.
_COLLINEAR = 1e-6


def _sensitivities(problem: Formulation, design: Design, table: pd.DataFrame) -> Array:
    """trace(N A(x)) over its mean on the design, whose support ends the table."""
    certificate, points = design.certificate, len(problem.model.prior)
    if certificate.dual is None or design.parameters != problem.model.names:
        raise DesignError(
            "The sensitivity needs a design of this problem, with a convex criterion."
        )
    m = len(design.parameters)
    duals = [certificate.dual, *certificate.constraint_duals]
    N = np.concatenate([dual.reshape(-1, points, m, m) for dual in duals]).sum(axis=0)
    rows = problem.model.rows(table)
    heights, shares = np.einsum("tkri,tkri->k", rows @ N[:, None], rows), design._shares
    return heights / (abs(shares @ heights[-len(shares) :]) or 1)


def sensitivity(problem: Problem, design: Design, ax: "Axes | None" = None) -> "Figure":
    """The certificate as a picture: trace(N A(x)), which touches its bound at the support.

    It takes one or two numeric factors, or three with a constant sum. With one, other factors
    each get a curve. Under Bounds or Linear constraints it leaves out their prices. For
    TOptimal it is the squared gap between the model and the rival's fit.

    Args:
        problem: A convex problem.
        design: One of its designs.
        ax: The axes to draw on, if not new ones.

    Returns:
        The figure.
    """
    require(problem, Problem)
    require(design, Design)
    with problem._running():
        kind = problem._kind
    formulation = (kind.inner if isinstance(kind, AgainstRival) else kind).formulation
    table, support = points_of(formulation), design.table.iloc[:, :-1]
    if isinstance(formulation.model, ArrayModel) and formulation.model.ambiguous():
        table = table.assign(**{formulation.model.key: np.arange(len(table))})
    table = pd.concat([table, support], ignore_index=True)
    if isinstance(kind, AgainstRival):
        heights, label = kind.squared_gaps(design, table), "squared gap"
    else:
        heights, label = _sensitivities(formulation, design, table), "sensitivity"
    shares = design.table.iloc[:, -1].to_numpy()
    at, names = slice(len(table) - len(support), None), formulation.model.factors
    varying = [name for name in names if table[name].nunique() > 1]
    numeric = [name for name in varying if table[name].dtype.kind in "iuf"]
    region = space if isinstance(space := formulation.model.space, Region) else None
    numeric = list(itertools.compress(region.continuous, region.span)) if region else numeric
    sums = table[numeric].to_numpy(dtype=float).sum(axis=1, keepdims=True)
    ternary = len(varying) == len(numeric) == 3 and np.ptp(sums) < 2 * _TYPED_SUM * sums.min()
    if len(numeric) == 1:
        ax = _curves(
            axes(ax), table, numeric[0], [name for name in varying if name not in numeric], heights
        )
        ax.set_ylabel(label)
        ax.scatter(
            support[numeric[0]],
            heights[at],
            25 + 300 * shares,
            RED,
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
        ax = axes(ax, (6.0, 4.8))
        xy = table[numeric].to_numpy(dtype=float)
        xy = xy / sums @ _triangle(ax, numeric) if ternary else xy
        _surface(ax, xy, heights, region if not ternary else None, label)
        ax.scatter(
            xy[at, 0],
            xy[at, 1],
            25 + 500 * shares,
            RED,
            edgecolors="white",
            zorder=3,
            clip_on=False,
        )
        if not ternary:
            ax.set(xlabel=plain(numeric[0]), ylabel=plain(numeric[1]))
            ax.locator_params(nbins=5)
    else:
        raise DesignError(
            f"A sensitivity plot needs one or two numeric factors, or a mixture of three, and this "
            f"problem has {len(varying)} factors, {len(numeric)} of them numeric. Try "
            "plots.weights."
        )
    ax.set_title(design.certificate._verdict.replace(" (", "\n("), pad=22 if ternary else 12)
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
            color=None if others else BLUE,
            label=plain(label) if len(groups) < 9 else None,
        )
    ax.set_xlabel(plain(x))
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
        ax.annotate(plain(name), corner, offset, textcoords="offset points", ha="center")
    ax.set_aspect("equal")
    ax.set_axis_off()
    return corners


def _surface(ax: "Axes", xy: Array, heights: Array, region: Region | None, label: str) -> None:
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
        shown, ax=ax, shrink=0.85, format="%.2f", label=f"{label}, at most {heights.max():.6g}"
    )
