"""A YAML document whose scalars all stay text, and whose values know their key and line."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import yaml

from pie_cli import limits
from pie_cli.errors import SpecError, quoted

_PLAIN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "seq", "map"))}
_NULLS = ("", "~", "null", "Null", "NULL")
_TOO_DEEP = f"lists, keys or aliases are nested deeper than the limit of {limits.NESTING}"
#: A known name is suggested for an unknown one if `difflib` finds it this similar, by its first so many characters.
_SIMILAR, _COMPARED_CHARACTERS = 0.55, 200
#: A message lists at most this many known names.
_MOST_LISTED = 24


@dataclass(frozen=True)
class Node:
    """One value of the document, with its line and its dotted key for messages. An empty value is None."""

    value: "str | list[Node] | dict[str, Node] | None"
    line: int | None = None
    key: str = ""
    #: Whether the value was written in brackets, which YAML calls flow style.
    flow: bool = False

    def error(self, cause: str) -> SpecError:
        return SpecError(cause, self.key or None, line=self.line)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this value's key and line to an error that has none."""
        try:
            yield
        except SpecError as error:
            if error.key is None:
                error.key = self.key or None
            if error.line is None:
                error.line = self.line
            raise

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.error(f"expected one value, but found {self._kind}")
        return self.value

    def items(self) -> list["Node"]:
        """The items of a list. A single value counts as a list of one."""
        if isinstance(self.value, dict):
            raise self.error("expected a list, but found `key: value` pairs")
        return [self] if isinstance(self.value, str) else self.value or []

    def entries(self, known: Collection[str] | None = None, what: str = "key") -> dict[str, "Node"]:
        """The entries of a mapping. If `known` is given, any other key is refused as an unknown `what`."""
        if isinstance(self.value, str) or (isinstance(self.value, list) and self.value):
            raise self.error(f"expected `key: value` pairs, but found {self._kind}")
        entries = self.value if isinstance(self.value, dict) else {}
        for name, node in entries.items():
            if known is not None and name not in known:
                raise node.error(unknown(what, name, known))
        return entries

    def get(self, name: str) -> "Node":
        """The entry of that name, or an empty node if it was left out."""
        return self.entries().get(name) or Node(None, self.line if self.key else None, _joined(self.key, name))

    def plain(self) -> object:
        """The value as plain texts, lists and dictionaries, which say nothing of how it was laid out."""
        if isinstance(self.value, dict):
            return {name: node.plain() for name, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    @property
    def _kind(self) -> str:
        if isinstance(self.value, str):
            return f"the text {quoted(self.value)}"
        if self.value is None:
            return "nothing"
        return "a list" if isinstance(self.value, list) else "`key: value` pairs"


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The message for an unknown name, with the nearest known one."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    if nearest := difflib.get_close_matches(name.lower()[:_COMPARED_CHARACTERS], by_lower, 1, _SIMILAR):
        return f"unknown {what} {quoted(name)}; did you mean {quoted(by_lower[nearest[0]])}?"
    listed = ", ".join(list(by_lower.values())[:_MOST_LISTED])
    return f"unknown {what} {quoted(name)}" + (f"; known: {listed}" if listed else "")


def parse_document(text: str) -> Node:
    """The tree of a YAML text. Its nodes have no dotted keys until `keyed` fills them in."""
    try:
        return _Builder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))).document()
    except yaml.YAMLError as error:
        marks = [getattr(error, name, None) for name in ("problem_mark", "context_mark")]
        line = next((mark.line + 1 for mark in marks if mark), None)
        cause = " ".join(filter(None, (getattr(error, "context", ""), getattr(error, "problem", str(error)))))
        if "nesting depth" in cause:  # The scanner looks ahead, and may meet its own limit first.
            raise SpecError(_TOO_DEEP, line=line) from None
        advice = "Check the indentation, and quote a value that holds `: ` or starts with one of * & % @ `"
        raise SpecError(f"not valid YAML: {cause}. {advice}", line=line) from None


def keyed(node: Node, key: str = "") -> Node:
    """The same tree, with each value's dotted key filled in."""
    if isinstance(node.value, dict):
        entries = {name: keyed(entry, _joined(key, name)) for name, entry in node.value.items()}
        return Node(entries, node.line, key, node.flow)
    if isinstance(node.value, list):
        return Node([keyed(item, key) for item in node.value], node.line, key, node.flow)
    return Node(node.value, node.line, key)


def lines_of(node: Node) -> dict[str, int | None]:
    """The line of each dotted key in the tree."""
    lines = {node.key: node.line} if node.key else {}
    for entry in node.value.values() if isinstance(node.value, dict) else ():
        lines |= lines_of(entry)
    return lines


def dump(node: Node) -> str:
    """The tree as YAML text."""

    def events(node: Node) -> Iterator[Any]:
        if isinstance(node.value, dict):
            yield yaml.MappingStartEvent(None, None, True, flow_style=node.flow)
            for name, entry in node.value.items():
                yield from (*events(Node(name)), *events(entry))
            yield yaml.MappingEndEvent()
        elif isinstance(node.value, list):
            yield yaml.SequenceStartEvent(None, None, True, flow_style=node.flow)
            for item in node.value:
                yield from events(item)
            yield yaml.SequenceEndEvent()
        else:
            text = "null" if node.value is None else node.value
            yield yaml.ScalarEvent(None, None, (node.value not in _NULLS, True), text)

    start = (yaml.StreamStartEvent(), yaml.DocumentStartEvent())
    end = (yaml.DocumentEndEvent(), yaml.StreamEndEvent())
    return str(yaml.emit([*start, *events(node), *end], allow_unicode=True, width=10**6))


def _joined(key: str, name: str) -> str:
    return f"{key}.{name}" if key else name


class _Builder:
    """A builder of nodes from PyYAML's events.

    PyYAML's own composer would recurse without a limit, expand aliases without a limit, and drop repeated keys.
    """

    def __init__(self, events: Iterable[Any]) -> None:
        self.events = iter(events)
        #: By anchor, its node and the number of values in it.
        self.anchors: dict[str, tuple[Node, int]] = {}
        self.count = 0

    def document(self) -> Node:
        nodes = [self.node(event, 0) for event in self.events if isinstance(event, yaml.NodeEvent)]
        nodes = [node for node in nodes if node.value is not None]
        if len(nodes) > 1:
            raise SpecError("a file holds one spec, but a second document starts here", line=nodes[1].line)
        return nodes[0] if nodes else Node(None)

    def node(self, event: Any, depth: int) -> Node:
        line, before = event.start_mark.line + 1, self.count
        self.count += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise SpecError(f"the alias {quoted(f'*{event.anchor}')} names no earlier value", line=line)
            node, size = self.anchors[event.anchor]
            self.count += size
        elif event.tag not in _PLAIN_TAGS:
            tag = event.tag.replace("tag:yaml.org,2002:", "!!")
            raise SpecError(f"the YAML tag {quoted(tag)} is not an expression: a spec never runs code", line=line)
        elif isinstance(event, yaml.ScalarEvent):
            # Until `_settled` sees a scalar, its `flow` means that it is unquoted.
            node = Node(event.value, line, flow=not event.style)
        else:
            if depth >= limits.NESTING:
                raise SpecError(_TOO_DEEP, line=line)
            children = []
            while not isinstance(child := next(self.events), yaml.CollectionEndEvent):
                children.append(self.node(child, depth + 1))
            is_mapping = isinstance(event, yaml.MappingStartEvent)
            flow = bool(event.flow_style)
            node = Node(_mapping(children, flow) if is_mapping else _sequence(children, flow), line, flow=flow)
        if self.count > limits.VALUES:
            raise SpecError(f"more than the limit of {limits.VALUES:,} values, counting aliases in full", line=line)
        if not isinstance(event, yaml.AliasEvent) and event.anchor:
            if _depth(node) > limits.NESTING:
                raise SpecError(_TOO_DEEP, line=line)
            self.anchors[event.anchor] = node, self.count - before
        return node if depth else _settled(node)


def _depth(node: Node) -> int:
    children = node.value.values() if isinstance(node.value, dict) else node.value
    return 0 if isinstance(children, str) else 1 + max(map(_depth, children or ()), default=0)


def _settled(node: Node) -> Node:
    """The node in its final form: an unquoted `null`, `~` or empty scalar becomes None."""
    if not isinstance(node.value, str):
        return node
    return Node(None if node.flow and node.value in _NULLS else node.value, node.line)


def _is_open(node: Node) -> bool:
    """Whether a text has an unclosed `(`, as when YAML splits `u(0, y)` at its comma inside a list in brackets."""
    text = node.value
    return isinstance(text, str) and len(text) <= limits.EXPRESSION_CHARACTERS and text.count("(") > text.count(")")


def _sequence(children: list[Node], flow: bool) -> list[Node]:
    """The items of a list, with the pieces of an expression that YAML split at a comma joined again."""
    items: list[Node] = []
    for child in children:
        if flow and items and _is_open(items[-1]) and isinstance(child.value, str):
            items[-1] = replace(items[-1], value=f"{items[-1].value}, {child.value}")
        else:
            items.append(_settled(child))
    return items


def _mapping(children: list[Node], flow: bool) -> dict[str, Node]:
    """The entries of a mapping, from keys and values in turn.

    In braces, YAML splits `u(0, y)` and `0,5` at the comma, and reads the rest as a key with no value. Such pieces are
    joined again. A repeated key is refused.
    """
    entries: dict[str, Node] = {}
    last = None
    for key, child in zip(children[::2], map(_settled, children[1::2]), strict=True):
        if not isinstance(key.value, str):
            raise SpecError("a key must be a name", line=key.line)
        is_decimal_comma = key.value[:1].isdigit()
        if flow and last is not None and child.value is None and (_is_open(entries[last]) or is_decimal_comma):
            entries[last] = replace(entries[last], value=f"{entries[last].value},{key.value}")
        elif key.value in entries:
            cause = f"this key is given twice, on line {entries[key.value].line} and on line {key.line}"
            raise SpecError(cause, key.value, line=key.line)
        else:
            last, entries[key.value] = key.value, replace(child, line=key.line)
    return entries
