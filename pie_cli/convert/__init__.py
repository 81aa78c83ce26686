"""PDE → PIE."""

from pie_cli.convert.pie import PIE, SignalOperator, convert

__all__ = ["PIE", "SignalOperator", "convert"]
