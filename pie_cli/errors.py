"""The failures that a user can meet, each with its exit code."""


class PieError(Exception):
    """A failure with a message for the user. Anything else that escapes is a bug."""

    exit_code = 1


class SpecError(PieError):
    """The spec or the command line is wrong, or past a size limit.

    `key` is a dotted path such as `pde.u_t`. Code that does not know the file or the line leaves them to
    `Spec.blaming`.
    """

    exit_code = 2

    def __init__(self, cause: str, key: str | None = None, file: str | None = None, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.key, self.file, self.line = cause, key, file, line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part)
        place = f"line {place}" if place and not self.file else place
        return ": ".join(part for part in (place, self.key, self.cause) if part)


class NoCertificate(PieError):
    """No bound was proved. The message says why, and what to change."""

    exit_code = 3


class NotApplicable(NoCertificate):
    """The problem breaks an assumption of one synthesis method; another may take it."""


class SearchExhausted(NoCertificate):
    """The search found nothing within the synthesis settings. The message names the setting to raise."""


class VerificationError(PieError):
    """A certificate does not prove what is claimed for it, or a stored result is damaged."""

    exit_code = 3


class TimeLimit(PieError):
    """The time limit ran out."""

    exit_code = 4


def quoted(text: str) -> str:
    """The user's own text in backticks, for a message: on one line, and cut to 70 characters."""
    text = "".join(character if character.isprintable() else " " for character in text.strip())
    return f"`{text}`" if len(text) <= 70 else f"`{text[:67]}...`"
