"""The files that `pie fit` writes."""

from collections.abc import Mapping, Sequence

from pie_cli import FORMAT
from pie_cli.fitting.outcome import Comparison, Fit, FittedValue
from pie_cli.results.beside import REPORT, FileSet
from pie_cli.results.encoding import json_bytes
from pie_cli.results.folder import FITTED_SPEC

SUMMARY, PLOT = "fit.json", "fit.png"
FILES = FileSet("fit", PLOT, "fit.html", (FITTED_SPEC, SUMMARY))
#: What is said beside every fit.
_NOT_PROVED = (
    "A fit is computed, not proved. Its 95% intervals allow for a misfit that is correlated in time, but not for a "
    "model of the wrong form, or a sensor that is always off."
)


def summary(fit: Fit) -> dict[str, object]:
    """The content of fit.json."""

    def values(named: Mapping[str, FittedValue]) -> dict[str, object]:
        keys = ("value", "low", "high", "determined", "start")
        return {name: {key: getattr(own, key) for key in keys} for name, own in named.items()}

    def scores(comparisons: Sequence[Comparison]) -> list[object]:
        return [{"logs": each.logs, "misfit": each.misfit} for each in comparisons]

    return {
        "format": FORMAT,
        "name": fit.spec.name,
        "status": "computed",
        "converged": fit.converged,
        "parameters": values(fit.parameters),
        "combinations": values(fit.combinations),
        "correlations": fit.correlations.round(4).tolist(),
        "outputs": {
            name: {"determined": own.determined, "depends_on": own.depends_on} for name, own in fit.outputs.items()
        },
        "misfit": fit.misfit,
        "experiments": scores(fit.experiments),
        "checks": scores(fit.checks),
        "followed": fit.followed,
        "notes": notes(fit),
        "warnings": fit.warnings,
    }


def notes(fit: Fit) -> list[str]:
    """How to read the figures of a fit, in plain words."""
    if not fit.followed:
        return [_NOT_PROVED]
    of_filter = (
        f"The model cannot run without the unlogged {' and '.join(fit.followed)}, so a Kalman filter on all the "
        "measurements ran in its place. The misfit is that filter's, and is smaller than an estimator's error."
    )
    return [_NOT_PROVED, of_filter]


def fit_files(fit: Fit, plots: bool = True) -> dict[str, bytes]:
    """The contents of a fit's folder, by file name."""
    files = {FITTED_SPEC: fit.text.encode(errors="replace"), SUMMARY: json_bytes(summary(fit))}
    if plots:
        from pie_cli.results.plots.fit import fit_plot
        from pie_cli.results.report import fit_html

        files[PLOT] = fit_plot(fit)
        files[REPORT] = fit_html(fit, {PLOT: files[PLOT]}, notes(fit)).encode(errors="replace")
    return files
