"""HTML in which a plain string is always text. Only `Html` is taken as markup."""

import base64
import html
import io
import threading
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from ..canvas import NO_MATPLOTLIB, axes
from ..errors import DesignError
from ..judging.pictures import AxesFor

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The browser sets a picture's text, as it has fonts for every script. The salt fixes the bytes.
_DRAWING = {"svg.fonttype": "none", "svg.hashsalt": "cvxdesign", "svg.image_inline": True}
# Those settings and the filter on warnings belong to the whole process.
_drawing = threading.Lock()


class Html(str):
    """Text that is markup already."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, *children: str, kind: str = "") -> Html:
    """`kind` is its class in the style sheet."""
    opening = f'{name} class="{kind}"' if kind else name
    ending = "" if name in ("td", "th", "span", "strong") else "\n"
    return Html(f"<{opening}>{joined(children)}</{name}>{ending}")


def table(head: Iterable[str], rows: Iterable[Iterable[str]], kind: str = "") -> Html:
    body = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    header = tag("thead", tag("tr", *(tag("th", cell) for cell in head)))
    return tag("table", header, tag("tbody", *body), kind=kind)


def missing(what: str, why: object) -> Html:
    return tag("p", f"There is no {what}. {why}", kind="note")


def picture(draw: Callable[[AxesFor], "Figure"], what: str, caption: str) -> Html:
    """An embedded drawing, or a sentence on why there is none. It leaves pyplot alone."""
    try:
        from matplotlib import style
        from matplotlib.figure import Figure
    except ImportError:
        return missing(what, NO_MATPLOTLIB)

    def axes_for(size: tuple[float, float]) -> "Axes":
        return axes(Figure(size, layout="constrained").subplots())

    try:
        with _drawing, style.context(["default", _DRAWING]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            draw(axes_for).savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    except DesignError as error:
        return missing(what, error)
    data = base64.b64encode(buffer.getvalue()).decode()
    image = Html(f'<img alt="A {html.escape(what)}" src="data:image/svg+xml;base64,{data}">')
    return tag("figure", image, tag("figcaption", caption))
