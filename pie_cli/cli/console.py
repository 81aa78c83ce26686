"""Output on a console that cannot print γ, such as one in a Windows code page."""

import codecs
import io
import sys
import unicodedata

_SIGNS = {"−": "-", "–": "-", "‖": "||", "·": "*", "×": "x", "≤": "<=", "≥": ">=", "∞": "inf", "∫": "int", "∂": "d"}
_MARKS = {"\u0302": "_hat", "\u0307": "_dot", "\u0303": "_tilde"}


def spell_what_cannot_be_printed() -> None:
    """Make stdout and stderr spell out in ASCII each character that they cannot encode, as `gamma` for γ."""
    codecs.register_error("spelled", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelled")


def _spelled(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    name = unicodedata.name(character, "")
    plain = unicodedata.normalize("NFKD", character)
    if known := (_SIGNS | _MARKS).get(character):
        return known
    if name.startswith("GREEK") and "WITH" not in name:
        word = name.split()[-1].replace("LAMDA", "LAMBDA")
        return word.title() if "CAPITAL" in name else word.lower()
    if plain != character:
        sign = "^" if "SUPERSCRIPT" in name else ""
        return sign + "".join(part if part.isascii() else _in_ascii(part) for part in plain)
    return "" if unicodedata.combining(character) else character.encode("ascii", "backslashreplace").decode()
