"""The options that both commands take."""

from pathlib import Path
from typing import Annotated

from typer import Option

Model = Annotated[
    str,
    Option(
        metavar="FORMULA",
        help=(
            "The model: linear, interactions, quadratic, or a formula such as "
            "'temp*ph + I(temp**2)'. A formula is run as code."
        ),
    ),
]
Criterion = Annotated[str, Option(metavar="D|A|E|I|G", help="What makes a design good.")]
Of = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A parameter of interest, for D, A or E. Repeatable."),
]
Factors = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=LEVELS",
        help=(
            "A factor, instead of a file: x=-1,0,1 or x=Pd,Ni for levels, x=0:1:11 for 11 "
            "even levels, x=0:1 for a continuous range. Repeatable."
        ),
    ),
]
FactorTable = Annotated[
    Path | None,
    Option(
        "--factors",
        metavar="FILE",
        help="A table of factors, with columns name, and levels or low, high and perhaps step.",
    ),
]
Total = Annotated[
    float | None,
    Option(metavar="SUM", help="A mixture with this sum. A lone number is a fixed component."),
]
Where = Annotated[
    str | None, Option(metavar="CONDITION", help="Restrict the factors, as in 'x + y <= 1'.")
]
IsMixture = Annotated[bool, Option("--mixture", help="The continuous factors sum to 1.")]
Existing = Annotated[Path | None, Option(metavar="FILE", help="Runs already made.")]
Hard = Annotated[
    list[str] | None,
    Option(
        metavar="[STRATUM=]FACTORS",
        help="Factors that are hard to change, and so constant within each group. Repeatable.",
    ),
]
Ratio = Annotated[
    list[str] | None,
    Option(
        metavar="[STRATUM=]RATIO",
        help="The variance between groups over that within them. It is 1 by default.",
    ),
]
Family = Annotated[
    str | None,
    Option(metavar="NAME", help="Make the model a GLM: binomial, poisson, gamma or gaussian."),
]
Link = Annotated[str | None, Option(metavar="NAME", help="The GLM's link, if not the canonical.")]
Guess = Annotated[
    list[str] | None,
    Option(
        metavar="[NAME=]VALUE",
        help=(
            "A GLM's coefficients: dose=1.5, a range dose=1:2, or all in order as 0,1.5. "
            "Repeatable."
        ),
    ),
]
Page = Annotated[
    Path | None,
    Option(
        "--report",
        metavar="FILE.html",
        help="Write a page with the run sheet, efficiency, power and aliasing.",
    ),
]
PageEffect = Annotated[
    float | None,
    Option(
        metavar="SIZE",
        help="For the page's power: a term's highest less its lowest mean, in error SDs (2).",
    ),
]
Title = Annotated[str | None, Option(metavar="TEXT", help="The page's heading.")]
Categorical = Annotated[
    list[str] | None, Option(metavar="COLUMN", help="Read a column as labels. Repeatable.")
]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The files' encoding, such as cp1250.")
]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The files' decimal mark: . or ,")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet to read from a workbook.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a summary.")]
