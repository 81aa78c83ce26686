"""YAML, expressions and matrices → a PDE and its settings. The only code that reads users' text."""

from pie_cli.spec.describe import describe, listing
from pie_cli.spec.reader import load_spec, parse_spec
from pie_cli.spec.weak_text import weak_lines

__all__ = ["describe", "listing", "load_spec", "parse_spec", "weak_lines"]
