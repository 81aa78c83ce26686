"""The `pie` command: options in, text out. Heavy modules are imported inside the commands, so that --help is quick."""

import click

from pie_cli import __version__
from pie_cli.cli import design, estimate, export, extras, fit, optimize, simulate, stored, sweep
from pie_cli.cli.shell import Commands


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="pie")
def main() -> None:
    """Certified H-infinity estimators for linear PDEs on one or two axes.

    \b
    To start:  pie example heat > heat.yaml && pie run heat.yaml

    Exit codes: 0 done, 1 a bug or a system failure, 2 wrong input, 3 no certificate, 4 out of time.
    """


for command in (design.run, design.convert, design.synth, stored.invert, simulate.simulate, design.gain, stored.verify):
    main.add_command(command)
for command in (estimate.estimate, fit.fit, sweep.sweep, optimize.optimize, export.export):
    main.add_command(command)
for command in (extras.example, extras.completion):
    main.add_command(command)
