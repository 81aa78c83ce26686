"""YAML, expressions and matrices → a PDE and its settings. The only code that reads users' text."""

from pie_cli.spec.describe import describe
from pie_cli.spec.reader import load_spec, parse_spec

__all__ = ["describe", "load_spec", "parse_spec"]
