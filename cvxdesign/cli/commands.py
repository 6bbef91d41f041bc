"""The program, and how its commands' errors reach the terminal."""

import io
import sys
import warnings
from typing import Annotated, NoReturn

import typer
from typer import Option

from .. import __version__
from ..errors import DesignError
from .evaluate import evaluate
from .solve import solve

BAD_INPUT, BAD_USAGE, INTERRUPTED = 1, 2, 130

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    help="Optimal design of experiments, with a certificate of how good each design is.",
    epilog="Exit codes: 0 done, 1 bad input, 2 bad usage, 3 tolerance missed or proof unfinished.",
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Print the version.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        print(f"cvxdesign {__version__}" if version else context.get_help())
        raise typer.Exit(0 if version else BAD_USAGE)


app.command(epilog="Example: cvxdesign solve --factor x=-1:1:21 --model 'x + I(x**2)' --runs 6")(
    solve
)
app.command(epilog="Example: cvxdesign evaluate runs.csv --model 'x + I(x**2)' --factor x=-1:1")(
    evaluate
)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    shown = warnings.showwarning
    warnings.showwarning = lambda message, *args, **kwargs: _say("warning", message)
    try:
        code = app(prog_name="cvxdesign", standalone_mode=False, windows_expand_args=False)
    except (KeyboardInterrupt, typer.Abort):
        code = INTERRUPTED
    except Exception as error:
        if hasattr(error, "format_message"):
            code, message = BAD_USAGE, f"{error.format_message()} See --help."
        else:
            name = "" if isinstance(error, DesignError) else f"{type(error).__name__}: "
            code, message = BAD_INPUT, f"{name}{error}"
        _say("error", message)
    finally:
        warnings.showwarning = shown
    sys.exit(code or 0)
