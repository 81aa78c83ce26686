"""Overrides of a spec's values, such as `--set r=4` and `--set synthesis.gamma=1`."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from pie_cli import limits
from pie_cli.errors import SpecError, quoted
from pie_cli.spec.document import Node, parse_document, unknown
from pie_cli.spec.regions import region_nodes
from pie_cli.spec.settings import SIMULATION_KEYS, SYNTHESIS_KEYS
from pie_cli.spec.text import tidy

_SETTINGS = [f"synthesis.{key}" for key in SYNTHESIS_KEYS] + [f"simulation.{key}" for key in SIMULATION_KEYS]


def overridden(document: Node, override: str, sections: Collection[str]) -> Node:
    """The document with one `NAME=VALUE` applied. `sections` holds the top-level keys that a spec may have."""
    name, equals, text = (part.strip() for part in override.partition("="))
    if not (equals and name and text):
        raise SpecError(f"write {quoted(override)} as NAME=VALUE, such as r=4 or synthesis.gamma=1", "--set")
    path = path_of(document, name, sections)
    try:
        value = parse_document(tidy(text))
    except SpecError as error:
        raise SpecError(error.cause, f"--set {name}") from None
    return _with(document, path, _without_lines(value))


def path_of(document: Node, name: str, sections: Collection[str]) -> list[str]:
    """The keys that lead to what `name` sets."""
    parameters = document.get("parameters").entries()
    regions = region_nodes(document.get("regions"))
    if name.startswith("regions.") and (key := name.split(".")[1]) not in regions:
        hint = ". A list of regions counts from 1" if regions else ""
        raise SpecError(unknown("region", key, regions) + hint, "--set")
    givers = [key for key, region in regions.items() if isinstance(region.value, dict) and name in region.value]
    if givers and name not in parameters and name not in sections:
        raise SpecError(
            f"{quoted(name)} is given only by regions; name one, as in `regions.{givers[0]}.{name}`", "--set"
        )
    if name.startswith("ranges.regions."):  # The range of a region's parameter has one key, with dots in it.
        return name.split(".", 1)
    path = ["parameters", name] if name in parameters else name.split(".", limits.NESTING // 2)
    is_setting = path[0] in ("synthesis", "simulation") and len(path) > 1
    if (
        path[0] not in sections
        or (path[0] == "parameters" and path[-1] not in parameters)
        or (is_setting and ".".join(path[:2]) not in _SETTINGS)
    ):
        if settings := [setting for setting in _SETTINGS if setting.endswith(f".{name}")]:
            raise SpecError(f"unknown parameter {quoted(name)}; did you mean `{settings[0]}`?", "--set")
        what, known = ("setting", _SETTINGS) if "." in name and path[0] != "parameters" else ("parameter", parameters)
        raise SpecError(unknown(what, name.removeprefix("parameters."), known), "--set")
    return path


def _with(node: Node, path: Sequence[str], value: Node) -> Node:
    """The tree with `value` put at `path`. Missing keys on the way are created."""
    if not path:
        return value
    if node.key == "regions" and isinstance(node.value, list):
        items = list(region_nodes(node).items())
        return replace(node, value=[_with(item, path[1:], value) if key == path[0] else item for key, item in items])
    entries = dict(node.value) if isinstance(node.value, dict) else {}
    entries[path[0]] = _with(entries.get(path[0], Node(None)), path[1:], value)
    return replace(node, value=entries)


def _without_lines(node: Node) -> Node:
    if isinstance(node.value, dict):
        return Node({name: _without_lines(entry) for name, entry in node.value.items()}, flow=node.flow)
    return Node(list(map(_without_lines, node.value)) if isinstance(node.value, list) else node.value, flow=node.flow)
