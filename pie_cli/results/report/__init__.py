"""report.html: one self-contained page about a result, or about a fit."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from pathlib import PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from pie_cli import __version__
from pie_cli.fitting.outcome import Fit
from pie_cli.model.status import L2_GAIN
from pie_cli.spec import describe
from pie_cli.synthesis.noise_floor import FLOOR_ADDED
from pie_cli.synthesis.result import Result, shown_bound

#: The plots' captions, in the order of the page, keyed by the start of the file's name.
_CAPTIONS = {
    "estimate": "The estimates over any measured values, what each sensor's estimate misses, and the estimated field. "
    "The numbers are in estimate.csv.",
    "fit": "The measurements, with the model before and after the fit, and what it still misses. Below are the "
    "intervals, and the correlations of the parameters' errors. The numbers are in fit.json.",
    "optimize": "Every point that the search tried. The γ at the winner is proved; that no other point is better is "
    "not. The numbers are in optimize.csv.",
    "response": "The largest singular value at each frequency, on a Galerkin model. Its peak is the achieved γ.",
    "errors": "The simulated errors, and the scalar disturbances that drive them. The numbers are in simulation.csv.",
    "lumped": "The states that are numbers, and their estimates. The differences are in simulation.csv.",
    "snapshots": "The simulated state and its estimate share a scale. The error has its own.",
    "history": "The same three over the whole simulation.",
    "gain-norms": "The norm of the gain's kernel from each sensor to each state.",
    "gain": "Each sensor's error q̂ − q enters the estimator through its kernel L. For a sensor along a line or a "
    "camera, the kernel is drawn at three of its points s. The coefficients are in gain.npz.",
}


def report_html(
    result: Result, plots: Mapping[str, bytes], warnings: Sequence[str] = (), estimate: Mapping | None = None
) -> str:
    """The report as HTML. `estimate`, if given, is the content of estimate.json.

    The page loads nothing and runs nothing, and every text in it is escaped.
    """
    told = dict.fromkeys((*result.spec.warnings, *result.warnings, *warnings))
    return _template("page.html").render(
        result=result,
        bound=None if result.gamma is None else shown_bound(result.gamma),
        is_estimator=result.kind != L2_GAIN,
        floors={sensor: floor for sensor, floor in result.noise_floor.items() if floor},
        warnings=[each for each in told if not each.startswith(FLOOR_ADDED)],
        model=describe(result.spec),
        figures=_figures(plots),
        estimate=estimate,
        version=__version__,
    )


def fit_html(fit: Fit, plots: Mapping[str, bytes], notes: Sequence[str]) -> str:
    """The page about a fit, as HTML. `notes` say how to read its figures."""
    model = describe(fit.spec)
    return _template("fit.html").render(fit=fit, notes=notes, figures=_figures(plots), model=model, version=__version__)


def _template(name: str) -> Template:
    loader = PackageLoader(__name__, "")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = _number
    return environment.get_template(name)


def _figures(plots: Mapping[str, bytes]) -> list[dict[str, str]]:
    def kind(name: str) -> str:
        return next((start for start in _CAPTIONS if name.startswith(start)), "")

    order = [*_CAPTIONS, ""]
    return [
        {"name": name, "caption": _CAPTIONS.get(kind(name), name), "data": b64encode(plots[name]).decode()}
        for name in sorted(plots, key=lambda name: (order.index(kind(name)), PurePath(name).stem))
    ]


def _number(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
