"""What the HTML page says, read with a parser."""

import base64
import dataclasses
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import cvxdesign as cd

COFFEE = cd.Grid(temp=[80, 90, 100], roast=["dark", "light"], bean=["a", "b", "c"])
LINE = cd.Problem("x", cd.Grid(x=[0, 1]))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.tables, self.text, self.in_cell = [], [], "", False
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag):
        self.in_cell = False

    def handle_data(self, data):
        self.text += data
        if self.in_cell:
            self.tables[-1][-1][-1] += data

    def attribute(self, tag, name):
        return [attributes.get(name) for found, attributes in self.tags if found == tag]


@pytest.fixture
def written(tmp_path):
    def write(problem, table, **options):
        problem.write_report(table, tmp_path / "page.html", **options)
        return Page((tmp_path / "page.html").read_text("utf-8"))

    return write


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def test_a_plan_has_its_runs_verdict_power_and_aliasing(written, no_matplotlib):
    problem = cd.Problem("taste ~ temp + roast + bean", COFFEE)
    page = written(problem, plan := problem.exact(12))
    sheet, power, freedom = page.tables[:3]
    assert sheet[0] == ["Run", "temp", "roast", "bean", "taste", "Notes"]
    assert sheet[1:] == [
        [str(i + 1), *map(str, row), "", ""] for i, *row in plan.table.itertuples()
    ]
    assert power[1:] == [
        ["temp", "1", "7", "0.842"],
        ["roast", "1", "7", "0.842"],
        ["bean", "2", "7", "0.517"],
    ]
    assert freedom[1] == ["model", "5"] and freedom[-1] == ["total", "12"]
    for words in [
        "Proved optimal",
        "twice the runs",
        "cannot reveal I(temp**2)",
        "need matplotlib",
    ]:
        assert words in page.text


def test_a_bound_is_rounded_down_and_belongs_to_its_own_problem(written, no_matplotlib):
    plan = dataclasses.replace(LINE.exact(4), proved_optimal=False, efficiency_bound=0.97999)
    assert "is proved to be at least 97.9% as efficient" in written(LINE, plan).text
    assert "but not proved" in written(LINE, dataclasses.replace(plan, bound_proved=False)).text
    wider = written(cd.Problem("x", cd.Grid(x=[0, 1, 2])), LINE.exact(4)).text
    assert "the request that made this one" in wider and "Efficiency 0.500000" in wider
    assert "Proved" not in written(cd.Problem("x", cd.Grid(x=[0, 1]), "A"), LINE.exact(4)).text


def test_the_users_text_stays_text(written):
    tag, money, title = "<script>alert(1)</script>", "$a^$ \u6e29", "</title><img src=x>&amp;"
    levels, group = ["</td><b>", 'a  "b"\n'], "<i>day"
    table = pd.DataFrame({tag: levels * 4, money: [0.1, 0.1, 1 / 3, 1 / 3] * 2})
    problem, figures = cd.Problem(f"`{tag}` + `{money}`", table), pyplot.get_fignums()
    page = written(problem, table, title=title, strata=cd.Stratum(groups=2, name=group))
    assert page.tables[0][0][:4] == ["Run", group, tag, money] and page.text.count(title) == 2
    assert page.tables[0][4][:4] == ["4", "1", levels[1], repr(1 / 3)]
    assert not {"script", "b", "i", "a", "link"} & {name for name, _ in page.tags}
    assert pyplot.get_fignums() == figures
    sources = [s.removeprefix("data:image/svg+xml;base64,") for s in page.attribute("img", "src")]
    drawings = [ElementTree.fromstring(base64.b64decode(s, validate=True)) for s in sources]
    curves, correlations = (set(drawing.itertext()) for drawing in drawings)
    assert f"{tag} and 1 more" in curves and {tag, money} <= correlations


def test_groups_are_ruled_off_and_tested_in_their_strata(written, no_matplotlib):
    problem = cd.Problem("T*x", cd.Grid(T=[0, 1], x=[0, 1]))
    table = {"T": [0] * 4 + [1] * 4, "x": [0, 1] * 4}
    page = written(problem, table, strata=[cd.Stratum("T", 2, name="day"), cd.Stratum(groups=4)])
    rules = [None, None, "group", None, "outer", None, "group", None]
    assert page.attribute("tr", "class")[1:9] == rules and "Satterthwaite" in page.text
    assert page.tables[1][1] == ["T", "1", "", "no error to test it against"]


def test_a_half_fraction_shows_its_bias_in_coded_units(written, no_matplotlib):
    cube = cd.Grid(a=[10, 30], b=[0, 1], c=["p", "q"])
    page = written(cd.Problem("linear", cube), cube.take([0, 3, 5, 6]))
    assert page.tables[-1][1:] == [["a", "b:c (1.00)"], ["b", "a:c (1.00)"], ["c", "a:b (1.00)"]]
    assert "4 runs leave no degrees of freedom" in page.text


def test_a_wide_sheet_is_split_and_loses_nothing(written, no_matplotlib):
    table = pd.DataFrame(np.random.default_rng(0).random((70, 12))).add_prefix("x")
    page = written(cd.Problem("x0", table), table)
    parts = [
        pd.DataFrame(t[1:], columns=t[0]).set_index("Run") for t in page.tables if t[0][0] == "Run"
    ]
    assert len(parts) > 1
    assert (pd.concat(parts, axis=1)[table.columns].map(float).to_numpy() == table).all(axis=None)


def test_counts_proportions_and_arrays_have_pages(written, no_matplotlib):
    counts = written(LINE, {"x": [0, 1], "weight": [1, 2]})
    assert [row[:2] for row in counts.tables[0]] == [
        ["Run", "x"],
        ["1", "0"],
        ["2", "1"],
        ["3", "1"],
    ]
    shares = written(LINE, LINE.solve())
    assert shares.tables[0][0] == ["Point", "x", "weight"] and "needs whole runs" in shares.text
    array = written(cd.Problem(np.eye(2)), np.eye(2))
    assert array.tables[1][1] == ["theta0", "1"] and "Only a formula or a GLM" in array.text


@pytest.mark.parametrize(
    "options, message",
    [({"sigma": 0}, "sigma"), ({"title": 3}, "title must be text"), ({"title": "\udc80"}, "valid")],
)
def test_a_refusal_leaves_the_old_file(options, message, tmp_path, no_matplotlib):
    (path := tmp_path / "page.html").write_text("old")
    with pytest.raises(cd.DesignError, match=message):
        LINE.write_report({"x": [0, 1]}, path, **options)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
