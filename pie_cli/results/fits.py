"""The files that `pie fit` writes."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from pie_cli import FORMAT
from pie_cli.errors import SpecError
from pie_cli.fitting.outcome import Comparison, Fit, FittedValue
from pie_cli.results.encoding import json_bytes
from pie_cli.results.folder import FITTED_SPEC, check_writable, opened

SUMMARY, PLOT, REPORT = "fit.json", "fit.png", "report.html"
#: The report's name in a folder that holds a result or an estimate, which have a report of their own.
REPORT_BESIDE = "fit.html"
#: What is said beside every fit.
NOT_PROVED = (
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
        return [NOT_PROVED]
    of_filter = (
        f"The model cannot run without the unlogged {' and '.join(fit.followed)}, so a Kalman filter on all the "
        "measurements ran in its place. The misfit is that filter's, and is smaller than an estimator's error."
    )
    return [NOT_PROVED, of_filter]


def fit_files(fit: Fit, plots: bool = True) -> dict[str, bytes]:
    """The contents of a fit's folder, by file name."""
    files = {FITTED_SPEC: fit.text.encode(errors="replace"), SUMMARY: json_bytes(summary(fit))}
    if plots:
        from pie_cli.results.plots.fit import fit_plot
        from pie_cli.results.report import fit_html

        files[PLOT] = fit_plot(fit)
        files[REPORT] = fit_html(fit, {PLOT: files[PLOT]}, notes(fit)).encode(errors="replace")
    return files


def check_folder(path: Path, sources: Sequence[Path]) -> None:
    """Refuse an output folder that cannot be written, or where the fit would overwrite the spec or a log."""
    check_writable(path)
    own = [path / name for name in (FITTED_SPEC, SUMMARY, PLOT, REPORT, REPORT_BESIDE)]
    for source in sources:
        if source.exists() and any(each.exists() and source.samefile(each) for each in own):
            raise SpecError("the fit would take this file's place; choose another folder with -o", file=str(source))


def save(path: Path, files: Mapping[str, bytes]) -> None:
    """Replace an earlier fit, and leave all else that pie has in the folder."""
    with opened(path, create=True) as folder:
        is_shared = bool({*folder.owned} - {FITTED_SPEC, SUMMARY, PLOT, REPORT})
        report = REPORT_BESIDE if is_shared else REPORT
        named = {report if name == REPORT else name: content for name, content in files.items()}
        folder.update(named, stale={PLOT, report} & {*folder.owned} - {*named})
