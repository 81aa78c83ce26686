"""What all commands share: their options, their log, and how a failure becomes an exit code."""

import logging
import os
import textwrap
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from pie_cli.cli.console import spell_what_cannot_be_printed
from pie_cli.errors import PieError

log = logging.getLogger("pie_cli")

PATH = click.Path(path_type=Path, readable=False)
_INTERRUPTED = 130
#: The width, in characters, at which a summary's notes are wrapped.
_NOTE_WIDTH = 100

folder = click.argument("folder", metavar="DIR", type=PATH)
out = click.option(
    "-o", "--out", type=PATH, metavar="DIR", help="The folder to write to. [default: in outputs/, named after the spec]"
)
overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="NAME=VALUE",
    help="Override a parameter (r=4) or a key (synthesis.gamma=1).",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else.")
no_plots = click.option("--no-plots", is_flag=True, help="Write no plots and no report.")
jobs = click.option(
    "-j", "--jobs", type=click.IntRange(1, 512), metavar="N", help="Points at a time. [default: all cores]"
)
compare = click.option(
    "--compare", multiple=True, type=PATH, metavar="DIR", help="Overlay another stored estimator's errors."
)


def _level(level: int) -> Callable[[click.Context, click.Parameter, bool], None]:
    return lambda _context, _parameter, given: log.setLevel(level) if given else None


def verbosity(command: Callable) -> Callable:
    """Add the options -v and -q to a command."""
    for flags, level, text in (
        (("-v", "--verbose"), logging.DEBUG, "Log every step, and the solver's own output."),
        (("-q", "--quiet"), logging.ERROR, "Print no progress and no warnings."),
    ):
        command = click.option(*flags, is_flag=True, expose_value=False, callback=_level(level), help=text)(command)
    return command


def from_spec(command: Callable) -> Callable:
    """Add the argument SPEC, and the options that all commands on a spec share."""
    for decorate in (verbosity, no_plots, as_json, overrides, out, click.argument("spec", type=PATH)):
        command = decorate(command)
    return command


def aligned(rows: Iterable[tuple[str, str]]) -> str:
    """A summary: each row's name, and its text beside it."""
    return "\n".join(f"{name:<13}{text}".rstrip() for name, text in rows)


def note_rows(notes: Iterable[str]) -> list[tuple[str, str]]:
    """The rows of a summary that hold these notes, each wrapped onto several."""
    rows = []
    for note in notes:
        first, *others = textwrap.wrap(note, _NOTE_WIDTH)
        rows += [("note", first), *(("", line) for line in others)]
    return rows


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno == logging.WARNING else ""
        click.echo(prefix + record.getMessage(), err=True)


class Commands(click.Group):
    """The group of commands. It keeps their order, and turns each failure into a message and an exit code."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *arguments: Any, **options: Any) -> Any:
        spell_what_cannot_be_printed()
        # On Windows, click would expand the `*` and the `%` of an expression as wildcards and variables.
        return super().main(*arguments, **options, windows_expand_args=False)

    def invoke(self, ctx: click.Context) -> Any:
        # The matrices are small, so more threads only wait for each other. This must be set before NumPy is imported.
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
            os.environ.setdefault(name, "1")
        handler = _ToStderr()
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (KeyboardInterrupt, click.Abort):
            code, message = _INTERRUPTED, "interrupted"
        except PieError as error:
            code, message = error.exit_code, str(error)
        except OSError as error:
            code = 1
            message = ": ".join(str(part) for part in (error.filename, error.strerror or error) if part)
        except MemoryError:
            code, message = 1, "there is not enough memory"
        except Exception as error:
            log.debug("%s", traceback.format_exc())
            code = 1
            message = f"this is a bug in pie ({type(error).__name__}: {error}). Run again with -v for its trace"
        finally:
            log.removeHandler(handler)
        click.echo(f"error: {message}", err=True)
        ctx.exit(code)
