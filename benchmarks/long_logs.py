"""Long logs for specs/battery.yaml, and its estimator against `scipy.signal.lsim`."""

import time
from pathlib import Path

import numpy as np
from scipy import signal

from pie_cli import api


def _columns(t: np.ndarray) -> dict[str, np.ndarray]:
    noise = np.random.default_rng(0).normal(0, 0.02, (3, len(t)))
    current = 12 * np.sin(t / 17)
    temperatures = dict(zip(("T_surface", "T_core", "T_air"), noise + np.array([[23], [25], [20]]), strict=True))
    return {"t": t, **temperatures, "current": current, "voltage": 3.3 + 0.01 * current}


def write(folder: Path, count: int) -> list[Path]:
    """One log with every column. Then the temperatures alone, and the electrical log on an uneven clock."""
    even = _columns(np.arange(count) * 1.1)
    uneven = _columns(np.cumsum(np.random.default_rng(1).uniform(0.1, 2.1, count)))
    parts = {"all": (even, [*even]), "thermal": (even, [*even][:4]), "electrical": (uneven, ["t", *[*even][4:]])}
    return [
        saved(folder / f"{name}-{count}.csv", {each: columns[each] for each in kept})
        for name, (columns, kept) in parts.items()
    ]


def saved(path: Path, columns: dict[str, np.ndarray]) -> Path:
    np.savetxt(path, np.column_stack([*columns.values()]), "%.4f", ",", header=",".join(columns), comments="")
    return path


def speed_against_lsim(folder: Path, count: int) -> float:
    """All of `api.estimate` on arrays, against lsim on the exported model with only its scalar output."""
    result, log = api.open_result(folder), _columns(np.arange(count) * 1.1)
    A, B, C, D = (api.export(result).arrays()[name] for name in "ABCD")
    u = np.column_stack([log["T_surface"], log["current"] * (log["voltage"] - 3.3), log["T_air"]])
    start = time.perf_counter()
    ours = api.estimate(result, log).outputs["core"]
    middle = time.perf_counter()
    theirs = signal.lsim((A, B, C[:1], D[:1]), u, log["t"], -np.linalg.solve(A, B @ u[0]))[1]
    ratio = (time.perf_counter() - middle) / (middle - start)
    assert np.abs(ours - theirs).max() < 1e-6
    return ratio
