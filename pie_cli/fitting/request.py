"""What a fit is asked to do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pie_cli.fitting.parameters import Parameter
from pie_cli.model.spec import Spec

#: The most trial points of one search, unless the user gives another number.
EVALUATIONS = 100


@dataclass(frozen=True)
class Request:
    """The parameters to fit, and the logs to fit them to."""

    spec: Spec
    parameters: Sequence[Parameter]
    #: The logs of each experiment that is fitted, and of each that is only scored.
    experiments: Sequence[Sequence[Any]]
    checks: Sequence[Sequence[Any]]
    evaluations: int
    #: The text on which fitted.yaml is based, and the overrides that made `spec` of it.
    text: str
    overrides: Sequence[str] = ()
