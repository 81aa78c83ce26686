"""The synthesis methods by name. Each is imported when it is used, and reading a certificate imports no solver."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from pie_cli.algebra.legendre import Array
from pie_cli.synthesis.task import Certificate, Task

_CERTIFICATES = {"moments": "pie_cli.proof.certificate", "gram": "pie_cli.synthesis.gram.certificate"}
METHODS = tuple(_CERTIFICATES)


def propose(method: str, task: Task) -> Iterator[Certificate]:
    """What a method finds, the best first. None of it has been rechecked."""
    yield from import_module(f"pie_cli.synthesis.{method}.synthesis").synthesize(task)


def load_certificate(method: str, arrays: Mapping[str, Array]) -> Certificate:
    if method not in METHODS:
        raise ValueError(f"the method {method!r} is unknown")
    certificate: Certificate = import_module(_CERTIFICATES[method]).load(arrays)
    return certificate
