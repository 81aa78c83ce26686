"""`pie example` and `pie completion`."""

import click
from click.shell_completion import get_completion_class

from pie_cli.errors import SpecError


def _complete(_context: click.Context, _parameter: click.Parameter, start: str) -> list[str]:
    from pie_cli.examples import examples

    return [name for name in examples() if name.startswith(start)]


@click.command(short_help="List the bundled specs, or print one.")
@click.argument("name", required=False, shell_complete=_complete)
def example(name: str | None) -> None:
    """List the bundled specs, or print the one called NAME.

    \b
    Example:  pie example heat > heat.yaml
    """
    from pie_cli.examples import examples

    known = examples()
    if name is None:
        return click.echo("\n".join(f"{each:<18}{text.splitlines()[0].lstrip('# ')}" for each, text in known.items()))
    if (text := known.get(name.removesuffix(".yaml"))) is None:
        from pie_cli.spec.document import unknown

        raise SpecError(unknown("example", name, known))
    click.echo(text, nl=False)


@click.command(short_help="Print the shell's completion script.")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script that makes SHELL complete pie's commands and options.

    \b
    Example, in ~/.bashrc:  eval "$(pie completion bash)"
    """
    completer = get_completion_class(shell)
    assert completer is not None
    click.echo(completer(context.find_root().command, {}, "pie", "_PIE_COMPLETE").source())
