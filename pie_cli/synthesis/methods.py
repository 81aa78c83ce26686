"""The synthesis methods by name. Each is imported when it is used, so reading a certificate imports no solver."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from pie_cli.algebra.legendre import Array
from pie_cli.synthesis.task import Certificate, Proposal, Task

_CERTIFICATES = {"moments": "pie_cli.proof.certificate", "gram": "pie_cli.synthesis.gram.certificate"}
METHODS = tuple(_CERTIFICATES)


def propose(method: str, task: Task) -> Iterator[Proposal]:
    """What a method finds, the best first. None of it has been rechecked."""
    if method == "moments":
        from pie_cli.synthesis.moments import synthesis as moments

        yield from moments.synthesize(task)
    else:
        from pie_cli.synthesis.gram import synthesis as gram

        yield from (Proposal(certificate, task.pde.axes) for certificate in gram.synthesize(task))


def load_certificate(method: str, arrays: Mapping[str, Array]) -> Certificate:
    """The certificate of this method whose `arrays()` these are."""
    if method not in METHODS:
        raise ValueError(f"the method {method!r} is unknown")
    certificate: Certificate = import_module(_CERTIFICATES[method]).load(arrays)
    return certificate
