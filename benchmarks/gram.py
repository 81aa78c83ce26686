"""The table of docs/gram.md: `python benchmarks/gram.py [SPEC:DEGREES[:OVERRIDE] ...]`.

All of it takes most of an hour.
"""

import sys

from measure import SPECS, command_for, pie

ROWS = [
    "mixed:0,1,0",
    "mixed:1,2,1",
    "recycle:1,2,1",
    "two-layers:1,2,1",
    *(f"heat:{degrees}:r={r}" for degrees in ("0,2,0", "1,2,1", "2,3,2") for r in (4, 8)),
]


def main(rows: list[str]) -> None:
    print("| Spec | Degrees | Blocks | γ | Achieved | Best | Time | Memory |\n|---|---|---|---|---|---|---|---|")
    for row in rows:
        name, degrees, *overrides = row.split(":")
        settings = f"synthesis={{method: gram, degrees: [{degrees}], time_limit: 7200}}"
        command = command_for(SPECS / f"{name}.yaml")
        run = pie(command, name, "--no-plots", *(f"--set={text}" for text in (settings, *overrides)))
        gammas = [f"{run.result[key]:.4g}" for key in ("gamma", "gamma_achieved", "gamma_best")]
        blocks = ", ".join(map(str, run.result["details"]["blocks"]))
        cells = [
            ", ".join([name, *overrides]),
            degrees,
            blocks,
            *gammas,
            f"{run.seconds:.0f} s",
            f"{run.megabytes:.0f} MB",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ROWS)
