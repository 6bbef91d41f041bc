"""From the bytes of a text file to its text."""

import codecs
import re

from ..errors import DesignError, warn

# The bytes from which an encoding is guessed.
_SAMPLE = 100_000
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

_ACCENTED = "[\xc0-\xd6\xd8-\xf6\xf8-\xff]"
_SHORT_WORD = "(?<= )[\xe0\xe5\xe8\xe9]\\b|[\xc5\xd8]\\b"
# Read as Western, other code pages turn into runs of accented letters, into words with no plain
# letter, or into symbols inside words.
_GARBLED = re.compile(
    "[\xc0-\xff]{3}"
    f"|(?<![A-Za-z\xc0-\xff])(?!{_SHORT_WORD}){_ACCENTED}+(?![A-Za-z\xc0-\xff])"
    "|[a-z][\xa1-\xb1\xb3\xb5-\xbf][a-z]"
)
# Western spellings whose bytes happen to be Chinese or Japanese too.
_INNOCENT = re.compile(
    "(?i:\xe7[\xe3\xf5]|[\xe4\xf6\xfc]\xdf|\xe9\xe9|[\xe4\xf6]{2}|\xf1[\xed\xf3])"
    "|(?<=[a-zDLO])\u2019(?=[a-z])|(?<=[A-Z])\u2013(?=[A-Z])|(?<=[a-z])[\u2013\u2014](?=[a-z])"
)
# A few Chinese characters can pass for UTF-8, as phonetic signs or letters of rarer scripts.
_RARE_UTF8 = re.compile(rb"([\0-\x7f]*+[\xc6-\xcb\xcd\xd2-\xd7][\xa1-\xbf])++[\0-\x7f]*+")
# The bytes of the common characters in each likely encoding.
_COMMON = {
    "cp1251": rb"(?<![A-Za-z\x80-\xff])([\xa8\xc0-\xdf]?[\xb8\xe0-\xff]+|[\xc0-\xdf])"
    rb"(?![A-Za-z\x80-\xff])",
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "shift_jis": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp1250": rb"(?<=[A-Za-z])[\x80-\xff]{1,2}(?![\x80-\xff])"
    rb"|(?<![\x80-\xff])[\x80-\xff]{1,3}(?=[a-z])",
}


def decoded(data: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not (marked or encoding) and data[:400].count(0) > len(data[:400]) / 4:
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    if not encoding and _RARE_UTF8.fullmatch(data) and _reads_as(data, "gb2312"):
        warn(
            'The file was read as UTF-8. If its names look wrong, try encoding="gbk".', UserWarning
        )
    try:
        return data.decode(encoding or marked or "utf-8").replace("\ufeff", "")
    except LookupError:
        raise DesignError(f"Unknown encoding `{encoding}`.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    except (TypeError, ValueError):
        raise DesignError(f"`{encoding}` is not an encoding that can read this file.") from None
    if encoding or marked or not _western(data):
        raise DesignError(
            f"Line {line} is not valid {encoding or marked or 'UTF-8'} text. {_suggestion(data)}, "
            "or save the file as UTF-8."
        )
    warn(
        f"Line {line} is not UTF-8, so the file was read as Windows-1252. If names look "
        "wrong, name its encoding.",
        UserWarning,
    )
    return data.decode("cp1252")


def _reads_as(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _western(data: bytes) -> bool:
    text = _reads_as(data, "cp1252")
    if text is None or not _WESTERN.fullmatch(text) or _GARBLED.search(text):
        return False
    rest = _INNOCENT.sub("", text).encode("cp1252")
    chinese = not rest.isascii() and _reads_as(data, "gb2312")
    japanese = re.search(rb"[\x81-\x9f]", rest) and _reads_as(data, "shift_jis")
    return not (chinese or japanese)


def _suggestion(data: bytes) -> str:
    """The encoding whose common characters account for the most bytes, with a word in it."""

    def unexplained(encoding: str) -> int:
        return sum(byte > 0x7F for byte in re.sub(_COMMON[encoding], b"", data[:_SAMPLE]))

    readings = {name: text for name in _COMMON if (text := _reads_as(data, name))}
    likeliest = min(readings, key=unexplained, default=None)
    word = re.search(r"\w{0,9}[^\x00-\x7f]\w{0,9}", readings[likeliest]) if likeliest else None
    if not word:
        return "Name its encoding (encoding=, or --encoding)"
    return f'Try encoding="{likeliest}" (--encoding {likeliest}), which reads {word[0]!r}'
