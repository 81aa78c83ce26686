"""PDE → PIE."""

from pie_cli.convert.edges import DrivenEdge
from pie_cli.convert.pie import PIE, SignalOperator, convert

__all__ = ["PIE", "DrivenEdge", "SignalOperator", "convert"]
