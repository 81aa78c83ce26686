"""The C code, built and run: against the exported matrices, against itself in `double`, and on a real cell."""

import json
import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from pie_cli import api
from pie_cli.numerics.modal import modal
from support import designed, edited, spec

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
STRICT = ["cc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]
MAIN = """
#include <stdio.h>
#include <stdlib.h>
#include "estimator.h"

/* Each row is held for as many steps as the argument says. */
int main(int count, char **arguments)
{
    estimator e;
    REAL in[ESTIMATOR_INPUTS], out[ESTIMATOR_OUTPUTS];
    for (int row = 0; count == 2 && fread(in, sizeof in, 1, stdin); row++) {
        if (row == 0)
            estimator_init(&e, in);
        for (int k = atoi(arguments[1]); k > 0; k--)
            estimator_step(&e, in, out);
        fwrite(out, sizeof out, 1, stdout);
    }
    return 0;
}
"""
SWIRL = """
inputs: [heat]
disturbances: [w, n]
pde: [u_t = u_xx/20 - 2*u_x - u/2 + x*w + heat + 3]
boundary: [u(0) = u(1), u_x(0) = u_x(1)]
outputs: {z: 'mean(u, (0, 0.3))', all: int(u) + 2*heat}
sensors: {q: 'mean(u, (0.5, 0.7)) + 273 + 0.1*n'}
"""


@cache
def swirl():
    return api.synthesize(api.parse_spec(SWIRL))


def run(folder, inputs, real="double", hold=1):
    """The estimator is linked by itself first, with no library."""
    folder, dtype = Path(folder), {"double": float, "float": np.float32}[real]
    (folder / "main.c").write_text(MAIN)
    alone = ["-Wconversion", "-Wdouble-promotion", "-nostdlib", "-shared", "-fPIC", "-Wl,--no-undefined", "-o", "alone"]
    subprocess.run([*STRICT, "estimator.c", *alone], cwd=folder, check=True)
    subprocess.run([*STRICT, f"-DREAL={real}", "estimator.c", "main.c", "-o", "main"], cwd=folder, check=True)
    command, rows = [(folder / "main").resolve(), str(hold)], np.asarray(inputs, dtype).tobytes()
    return np.frombuffer(subprocess.run(command, input=rows, capture_output=True, check=True).stdout, dtype).reshape(
        len(inputs), -1
    )


@needs_compiler
@pytest.mark.parametrize(
    ("make", "order", "dt"),
    [(swirl, 1, 0.05), (swirl, 7, 0.01), (swirl, None, 0.01), (lambda: designed("edge-noise"), 5, 0.002)],
)
def test_it_follows_the_exported_matrices(tmp_path, make, order, dt):
    made = api.export(make(), tmp_path, order=order, dt=dt, format="c")
    inputs = 5 + np.random.default_rng(0).normal(size=(300, len(made.inputs))).cumsum(axis=0)
    inputs[:, np.array(made.inputs) == "1"] = 1
    found = run(tmp_path, inputs[:, np.array(made.inputs) != "1"])
    start, count = np.linalg.solve(np.eye(len(made.A)) - made.A, made.B @ inputs[0]), len(make().spec.pde.outputs)
    expected = signal.dlsim((made.A, made.B, made.C[:count], made.D[:count], dt), inputs, x0=start)[1]
    assert found == pytest.approx(expected, abs=1e-9 * abs(expected).max())


def test_modes_that_cannot_be_parted_share_a_block():
    A = np.array([[0.9, 1, 0.3], [0, 0.9 + 1e-9, 0.2], [0, 0, 0.1]])
    B, C = np.array([[1.0], [2], [3]]), np.array([[1.0, -1, 2]])
    form = modal(A, B, C, np.zeros((1, 1)))
    assert np.count_nonzero(form.change) == 4 and max(abs(form.B).max(), abs(form.C).max()) < 100
    assert form.C @ np.linalg.inv(np.eye(3) - form.change) @ form.B == pytest.approx(
        C @ np.linalg.inv(2 * np.eye(3) - A) @ B
    )


@needs_compiler
@pytest.mark.parametrize(("dt", "warns"), [(1, False), (1e-3, True)])
def test_the_error_of_float_is_reported(pie, dt, warns):
    api.save_result(designed("battery"), "out", plots=False)
    options = ("export", "out", "--format", "c", "--order", 4, "--dt", dt)
    pie(*options, "-o", "double")
    answer, inputs = (
        pie(*options, "-o", "float", "--float", "--json"),
        [[8, 0, 8], [30, 2, 25], [14, 1, 8], [40, 3, 20]],
    )
    exact, short = (run(real, inputs, real, int(3000 / dt)) for real in ("double", "float"))
    error, reported = abs(short - exact).max() / abs(exact).max(), json.loads(answer.stdout)["float_error"]
    assert reported / 30 < error < 2 * reported and ("longer" in answer.stderr) == warns


@needs_compiler
def test_names_stay_text(tmp_path):
    names = ["*/ int x = ; /*", "a??/", "slash\\", "θ */", "{{ 7*7 }}"]
    outputs = json.dumps(dict.fromkeys(names, "T(R/2)"))
    text = edited("outputs:\n  core: T(0)", f"outputs: {outputs}", spec("battery").text).split("data:")[0]
    api.export(api.synthesize(api.parse_spec(text, "*/ cell\n#error")), tmp_path, order=3, dt=1, format="c")
    assert run(tmp_path, [[20, 0, 20]]) == pytest.approx(np.full((1, 5), 20))
    header = (tmp_path / "estimator.h").read_text("ascii")
    assert [json.loads(line.split("]  ", 1)[1]) for line in header.splitlines() if "out[" in line] == names
    assert "Proved:" in header and "Only computed:" in header


def test_a_spec_with_no_scalar_output_is_refused():
    with pytest.raises(api.SpecError, match="scalar outputs"):
        api.export(designed("field"), order=4, dt=0.1, format="c")


@needs_compiler
@pytest.mark.skipif("PIE_BATTERY_DATA" not in os.environ, reason="needs Richardson and Howey's measurements")
@pytest.mark.parametrize("real", ["double", "float"])
def test_four_states_follow_the_core_of_a_real_cell(tmp_path, real):
    api.export(designed("battery"), tmp_path, order=4, dt=1, format="c", single=real == "float")
    warm, electrical = (
        pd.read_csv(Path(os.environ["PIE_BATTERY_DATA"], f"{name}.csv")) for name in ("temperatures", "electrical")
    )
    t = np.arange(max(warm.iloc[0, 0], electrical.iloc[0, 0]), min(warm.iloc[-1, 0], electrical.iloc[-1, 0]))
    skin, air, core = (np.interp(t, warm.iloc[:, 0], warm[name]) for name in ("T_surface", "T_air", "T_core"))
    heat = np.interp(t, electrical.iloc[:, 0], electrical["current"] * (electrical["voltage"] - 3.3))
    assert np.sqrt(np.mean((run(tmp_path, np.column_stack([skin, heat, air]), real)[:, 0] - core) ** 2)) <= 0.26
