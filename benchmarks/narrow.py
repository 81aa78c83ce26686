"""Random narrow features, against series and finite elements. Exits with 1 if a bound is false or a case FAILED."""

import os
import sys
import traceback
from collections import Counter, defaultdict
from pathlib import Path

import click

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from test_narrow import judge

from pie_cli.studies.executors import warm_up
from reference.narrow import draw

VERDICTS = ("bound ≥ truth", "refused", "no certificate", "time limit", "FAILED")


def cpu() -> float:
    return sum(os.times()[:4])


@click.command(help=__doc__)
@click.option("--start", default=0)
@click.option("--stop", default=500)
@click.option("--show", type=int, help="Print this seed's spec and truth, and run nothing.")
def main(start: int, stop: int, show: int | None) -> None:
    if show is not None:
        case = draw(show)
        return click.echo(f"# γ ≥ {case.truth:.8g}\n{case.text}")
    warm_up()
    groups = defaultdict(list)
    for seed in range(start, stop):
        case, began = draw(seed), cpu()
        try:
            verdict, ratio, remark = judge(case)
        except Exception:
            verdict, ratio, remark = "FAILED", None, repr(traceback.format_exc()[-600:])
        kind, axes, unstable = case.feature.kind, case.feature.axes, " unstable" if case.truth > 1e300 else ""
        about = f"{seed} {case.place} {kind} {len(axes)}D {axes[0].width:g}{unstable}"
        figure = "" if ratio is None else f" ×{ratio:.6f}"
        click.echo(f"{about} | {verdict}{figure} | {cpu() - began:.1f} s CPU | {remark}")
        for group in [f"{case.place}, {kind}", "~ all", *["~ must be within 2%"] * case.must_be_tight]:
            groups[group].append((verdict, ratio))
    click.echo(f"\n| | {' | '.join(VERDICTS)} | least ratio | median | largest |\n{'|---' * 9}|")
    for group, rows in sorted(groups.items()):
        tally, ratios = Counter(verdict for verdict, _ in rows), sorted(r for _, r in rows if r is not None)
        spread = [f"{ratios[k]:.6g}" if ratios else "" for k in (0, len(ratios) // 2, -1)]
        click.echo(f"| {' | '.join([group.lstrip('~ '), *(str(tally[v]) for v in VERDICTS), *spread])} |")
    sys.exit(any(verdict == "FAILED" for verdict, _ in groups["~ all"]))


if __name__ == "__main__":
    main()
