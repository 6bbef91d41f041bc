"""From the bytes of a text file to its text."""

import codecs
import re

from ..errors import DesignError, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WESTERN = re.compile(
    "[\t\n\r -~\xa0-\xa3\xa7\xa9\xab\xae\xb0-\xb3\xb5\xb7\xba-\xbd\xc0-\xff\u20ac\u2013\u2014"
    "\u2018\u2019\u201c\u201d\u2030]*"
)


def decoded(data: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not (marked or encoding) and data[:400].count(0) > len(data[:400]) / 4:
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or marked or "utf-8").replace("\ufeff", "")
    except LookupError:
        raise DesignError(f"Unknown encoding `{encoding}`.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    text = data.decode("cp1252", errors="replace")
    # Other code pages turn into runs of accented letters, or into symbols inside words.
    odd = re.search("[\xc0-\xff]{3}|[a-z][\xa1-\xb1\xb5-\xbf][a-z]|[a-z][\xb3\xb9][a-z]", text)
    if encoding or marked or odd or not _WESTERN.fullmatch(text):
        raise DesignError(
            f"Line {line} is not valid {encoding or marked or 'UTF-8'} text. Name the file's "
            "encoding (such as cp1252, cp1250 or shift_jis), or save it as UTF-8."
        )
    warn(
        f"Line {line} is not UTF-8, so the file was read as Windows-1252. If names look "
        "wrong, name its encoding.",
        UserWarning,
    )
    return text
