"""Results as text and as HTML."""

import html

import pandas as pd

_MOST_ROWS = 60


class Displayed:
    """A result that shows as some lines of text above some tables."""

    def _lines(self) -> list[str]:
        raise NotImplementedError

    def _tables(self) -> list[pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        tables = [
            table.to_string(max_rows=_MOST_ROWS, float_format=_number) for table in self._tables()
        ]
        return "\n\n".join(["\n".join(self._lines()), *tables])

    def _repr_html_(self) -> str:
        text = "<br>".join(html.escape(line) for line in self._lines())
        tables = [
            table.to_html(max_rows=_MOST_ROWS, float_format=_number, escape=True)
            for table in self._tables()
        ]
        return f"<div><p>{text}</p>{''.join(tables)}</div>"


def _number(value: float) -> str:
    return f"{value:.6g}"
