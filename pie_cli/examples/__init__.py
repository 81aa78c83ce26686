"""The specs that `pie example` prints. They are the same as those in the repository's specs/."""

from importlib.resources import files


def examples() -> dict[str, str]:
    """The text of each, by name."""
    paths = sorted((path for path in files(__name__).iterdir() if path.name.endswith(".yaml")), key=str)
    return {path.name.removesuffix(".yaml"): path.read_text(encoding="utf-8") for path in paths}
