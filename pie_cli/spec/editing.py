"""Overrides written into a spec's own text, so that its comments and its layout stay.

PyYAML's composer tells where each value stands in the text, and only those characters are replaced.
"""

from collections.abc import Sequence
from contextlib import suppress

import yaml

from pie_cli.errors import SpecError
from pie_cli.spec.document import dump
from pie_cli.spec.overrides import path_of
from pie_cli.spec.reader import SECTIONS, document_of
from pie_cli.spec.text import tidy

_INDENT = "  "


def edited(text: str, overrides: Sequence[str]) -> tuple[str, bool]:
    """The text with the overrides in place, and whether its comments and layout could be kept.

    Each edit is read back and compared with what `--set` gives. They differ where a changed value is shared through a
    YAML alias, and the spec is then written anew.
    """
    wanted = document_of(text, overrides)
    for original in (text, tidy(text)):  # Tabs, or signs pasted from a PDF, are no YAML until they are tidied.
        with suppress(yaml.YAMLError, SpecError, LookupError):
            result = original
            for override in overrides:
                name, _, value = (part.strip() for part in override.partition("="))
                result = _with_value(result, path_of(document_of(result), name, SECTIONS), value)
            if document_of(result).plain() == wanted.plain():
                return result, True
    return dump(wanted), False


def _with_value(text: str, path: Sequence[str], value: str) -> str:
    """The text with `value` at the keys of `path`. Missing keys are added."""
    node = root = next(each for each in yaml.compose_all(text, yaml.SafeLoader) if each.value)
    for depth, key in enumerate(path):
        if isinstance(node, yaml.SequenceNode):  # Regions count from 1.
            node = node.value[int(key) - 1]
        elif not isinstance(node, yaml.MappingNode):
            return _replaced(text, node, _nested(path[depth:], value))
        elif found := [child for name, child in node.value if name.value == key]:
            node = found[0]
        elif node is root and not node.flow_style and path[1:]:
            return _with_section(text, node, key, f"{path[1]}: {_nested(path[2:], value)}")
        else:
            return _with_entry(text, node, f"{key}: {_nested(path[depth + 1 :], value)}")
    return _with_list(text, node, value) or _replaced(text, node, value)


def _with_list(text: str, node: yaml.Node, value: str) -> str | None:
    """The text with each item of a block list replaced in its own line, if `value` is a list of the same length."""
    items = yaml.compose(value, yaml.SafeLoader)
    if not (_is_block_list(node) and isinstance(items, yaml.SequenceNode) and len(items.value) == len(node.value)):
        return None
    for old, new in reversed([*zip(node.value, items.value, strict=True)]):
        text = _replaced(text, old, value[new.start_mark.index : new.end_mark.index])
    return text


def _nested(keys: Sequence[str], value: str) -> str:
    """The value inside one pair of braces for each key."""
    return f"{{{keys[0]}: {_nested(keys[1:], value)}}}" if keys else value


def _replaced(text: str, node: yaml.Node, value: str) -> str:
    start, end = node.start_mark.index, _end_of(node)
    # In brackets, YAML ends a value such as `min(a, b)` at its comma.
    while text.count("(", start, end) > text.count(")", start, end):
        end = text.index(")", end) + 1
    if start == end:  # An empty value starts right after its colon.
        value = f" {value}"
    elif _is_block_list(node):  # Its dashes may stand right below its key, where no other value may.
        value = _INDENT + value
    # A folded text ends with its line break, which must stay.
    return text[:start] + value + text[start + len(text[start:end].rstrip()) :]


def _is_block_list(node: yaml.Node) -> bool:
    return isinstance(node, yaml.SequenceNode) and not node.flow_style


def _with_entry(text: str, mapping: yaml.MappingNode, entry: str) -> str:
    """The text with one more `key: value` at the end of a mapping."""
    if not mapping.value:
        return _replaced(text, mapping, f"{{{entry}}}")
    if mapping.flow_style:
        end = _end_of(mapping.value[-1][1])
        return f"{text[:end]}, {entry}{text[end:]}"
    return _with_lines(text, mapping, [" " * mapping.value[0][0].start_mark.column + entry])


def _with_section(text: str, root: yaml.MappingNode, key: str, entry: str) -> str:
    """The text with one more top-level key, whose first entry stands on a line of its own."""
    margin = " " * root.value[0][0].start_mark.column
    return _with_lines(text, root, [f"{margin}{key}:", margin + _INDENT + entry])


def _with_lines(text: str, mapping: yaml.MappingNode, lines: Sequence[str]) -> str:
    """The text with these lines after the last line of the mapping."""
    newline = "\r\n" if "\r\n" in text else "\n"
    end = text.find(newline, len(text[: _end_of(mapping)].rstrip()))
    end = len(text) if end < 0 else end
    return text[:end] + "".join(newline + line for line in lines) + text[end:]


def _end_of(node: yaml.Node) -> int:
    """Where a value's own text ends. For a block, PyYAML's mark would include the comments that follow it."""
    if isinstance(node, yaml.ScalarNode) or node.flow_style:  # type: ignore[attr-defined]
        return int(node.end_mark.index)
    last = node.value[-1]
    return _end_of(last[1] if isinstance(node, yaml.MappingNode) else last)
