"""PDE → PIE."""

from pie_cli.convert.edges import DrivenEdge
from pie_cli.convert.pie import PIE, SignalOperator, convert, why_no_pie

__all__ = ["PIE", "DrivenEdge", "SignalOperator", "convert", "why_no_pie"]
