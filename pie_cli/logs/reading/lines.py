"""From bytes, as loggers and spreadsheets save them, to lines of text."""

import codecs
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from pie_cli import limits
from pie_cli.errors import SpecError
from pie_cli.logs.reading.names import count_named, time_likeness
from pie_cli.spec.text import encoding_of, is_binary

#: The code pages of Windows, of DOS, and of Unix and the Mac. The first is taken where nothing speaks for another.
_PAGES = [
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950)),
    *(f"cp{page}" for page in (850, 437, 852, 866, 855, 857, 737, 775, 862, 720, 1125)),
    *(f"iso8859_{part}" for part in (2, 4, 5, 6, 7, 13, 15)),
    *("koi8_r", "koi8_u", "euc_jp", "gb18030", "mac_roman", "mac_latin2", "mac_cyrillic", "mac_greek"),
]
_UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060]")
#: This many of the first bytes show the encoding, and whether the file is binary.
_SNIFFED = 4096
#: A code page is guessed from this many lines, and from this many bytes of each.
_GUESSED_LINES, _GUESSED_BYTES = 20, 2000
#: Names are sought in this many of the last title lines, and in this many bytes of each.
_SCORED_LINES, _SCORED_BYTES = 50, 5000


class Lines(NamedTuple):
    lines: list[str]
    #: True for a last line with no line end, which comes alone.
    is_open: bool = False


def read_lines(arriving: Iterator[bytes], wanted: Collection[str]) -> Iterator[Lines]:
    """The lines, in blocks of those that have arrived, so that a stream never waits for more.

    `wanted` holds the column names by which a code page is recognised.
    """
    content = next(arriving, b"")
    while 0 < len(content) < 4 and (more := next(arriving, b"")):
        content += more
    encoding = encoding_of(content[:_SNIFFED].rstrip(b"\0") or content)
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")
    text = decoder.decode(content)
    if is_binary(text[:_SNIFFED].rstrip("\0").encode(errors="replace").decode()):
        advice = "save it as .xlsx or CSV" if content.startswith(b"\xd0\xcf") else "unpack it, or export it as CSV"
        raise SpecError(f"this is a binary file, not a table; {advice}")
    rest, after_return, count, code_page = "", False, 0, _CodePage(wanted)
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
                lines = code_page.decoded(lines, count)
            count += len(lines)
            yield Lines(lines, not content)
        if len(rest) > limits.LOG_LINE_CHARACTERS:
            cause = f"a line is longer than the limit of {limits.LOG_LINE_CHARACTERS:,} characters"
            raise SpecError(cause, line=count + 1)
        if not content:
            return
        content = next(arriving, b"")
        text = decoder.decode(content)


class _CodePage:
    """A decoder for lines that are not UTF-8. All code pages have the same digits, so only names depend on the page."""

    def __init__(self, wanted: Collection[str]) -> None:
        self._wanted, self._page = wanted, ""
        #: Whether a header has spoken for this page. Title rows, which a stream may bring first, give only a guess.
        self._is_settled = False

    def decoded(self, lines: list[str], lines_before: int) -> list[str]:
        legacy = {k: line.encode(errors="surrogateescape") for k, line in enumerate(lines) if _UNDECODED.search(line)}
        titles = [line for k, line in legacy.items() if lines_before + k <= limits.LOG_TITLE_LINES]
        self._page = self._page or _guessed_page([*legacy.values()][:_GUESSED_LINES])
        # The rows below the header, which start with a number, may each have a degree sign.
        headers = [line[:_SCORED_BYTES] for line in titles if not re.match(rb'[\s"]*[-+]?\d+[.,:;/\t-]', line)]
        if headers and not self._is_settled:
            scores = {page: self._score(b"\n".join(headers[-_SCORED_LINES:]), page) for page in (self._page, *_PAGES)}
            self._page = max(scores, key=scores.__getitem__)
            self._is_settled = scores[self._page][0] > min(named for named, _ in scores.values())
        return [legacy[k].decode(self._page, "replace") if k in legacy else line for k, line in enumerate(lines)]

    def _score(self, headers: bytes, page: str) -> tuple[int, bool]:
        """How many wanted names this page spells, and whether it spells a word for the time."""
        text = headers.decode(page, errors="replace")
        cells = {cell.strip('" ') for cell in (*re.split("[\n\t;,|]", text), *text.split())}
        foreign = [cell for cell in cells if not cell.isascii()]
        return count_named(foreign, self._wanted), any(map(time_likeness, foreign))


def _guessed_page(lines: list[bytes]) -> str:
    sample = b"\n".join(line[:_GUESSED_BYTES] for line in lines)
    if re.search(b"[\x80-\xff]{3}", sample):  # A degree sign or an accent is too little to guess from.
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=_PAGES).best():
            return best.encoding
    return _PAGES[0]
