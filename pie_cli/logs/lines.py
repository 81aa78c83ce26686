"""From bytes, as loggers and spreadsheets save them, to lines of text."""

import codecs
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from pie_cli import limits
from pie_cli.errors import SpecError
from pie_cli.logs.names import count_named
from pie_cli.spec.text import encoding_of, is_binary

_PAGES = [*(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950)), "cp850", "mac_roman"]
_UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060]")


class Lines(NamedTuple):
    lines: list[str]
    #: True for a last line with no line end, which comes alone.
    is_open: bool = False


def read_lines(arriving: Iterator[bytes], wanted: Collection[str]) -> Iterator[Lines]:
    """Each block holds the lines that have arrived, so a stream never waits for more. `wanted` are column names."""
    content = next(arriving, b"")
    while 0 < len(content) < 4 and (more := next(arriving, b"")):
        content += more
    encoding = encoding_of(content[:4096].rstrip(b"\0") or content)
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")
    text = decoder.decode(content)
    if is_binary(text[:4096].rstrip("\0").encode(errors="replace").decode()):
        advice = "save it as .xlsx or CSV" if content.startswith(b"\xd0\xcf") else "unpack it, or export it as CSV"
        raise SpecError(f"this is a binary file, not a table; {advice}")
    rest, page, after_return, count = "", "", False, 0
    while True:
        text = text.lstrip("\r").removeprefix("\n") if after_return else text
        after_return = text.endswith("\r") or (after_return and not text)
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        # A logger that loses power leaves zeros.
        text = text.replace("\0", "").replace("\x1a", "")
        whole, end, tail = text.rpartition("\n") if content else (text, rest + text, "")
        whole, rest = (rest + whole, tail) if end else ("", rest + tail)
        if end:
            lines = (whole if whole.isascii() else _INVISIBLE.sub("", whole)).split("\n")
            if not whole.isascii() and _UNDECODED.search(whole):
                legacy = {
                    k: line.encode(errors="surrogateescape") for k, line in enumerate(lines) if _UNDECODED.search(line)
                }
                page = page or _code_page(list(legacy.values()), wanted)
                lines = [legacy[k].decode(page, "replace") if k in legacy else line for k, line in enumerate(lines)]
            count += len(lines)
            yield Lines(lines, not content)
        if len(rest) > limits.LOG_LINE_CHARACTERS:
            cause = f"a line is longer than the limit of {limits.LOG_LINE_CHARACTERS:,} characters"
            raise SpecError(cause, line=count + 1)
        if not content:
            return
        content = next(arriving, b"")
        text = decoder.decode(content)


def _code_page(lines: list[bytes], wanted: Collection[str]) -> str:
    """Digits are the same in all, so only names depend on it. One that spells the wanted names beats any guess."""
    sample = b"\n".join(line[:2000] for line in lines[:20])
    guesses = []
    if re.search(b"[\x80-\xff]{3}", sample):  # A degree sign or an accent is too little to guess from.
        from charset_normalizer import from_bytes

        guesses = [match.encoding for match in from_bytes(sample, cp_isolation=_PAGES)]

    def named(page: str) -> int:
        cells = re.split("[\n\t;,|]", sample.decode(page, errors="replace"))
        return count_named([cell.strip('" ') for cell in cells], wanted)

    return max([*guesses, *_PAGES], key=named)
