"""Time and memory of a command, with all the processes that it starts."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from pie_cli.api import load_spec

SPECS = Path(__file__).resolve().parent.parent / "specs"
PIE = str(Path(sys.executable).with_name("pie"))


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    stdout: str

    @property
    def result(self) -> dict[str, Any]:
        return dict(json.loads(self.stdout))


def measure(*command: object, repeats: int = 1) -> Run:
    """The median time, and the peak of the summed proportional set sizes: with repeats, from a run of its own."""
    runs = [_once([str(part) for part in command], watched=k == 0) for k in range(repeats + (repeats > 1))]
    return Run(median(run.seconds for run in runs[-repeats:]), runs[0].megabytes, runs[0].stdout)


def command_for(path: Path) -> str:
    return "synth" if load_spec(path).pde.sensors else "gain"


def pie(command: str, spec: str | Path, *options: object, repeats: int = 1) -> Run:
    path = spec if isinstance(spec, Path) else SPECS / f"{spec}.yaml"
    return measure(PIE, command, path, "-q", "--json", *options, repeats=repeats)


def _once(command: list[str], watched: bool) -> Run:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as stdout:
        start, peak = time.perf_counter(), 0
        process = subprocess.Popen(command, cwd=folder, stdout=stdout)
        while watched and process.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                peak = max(
                    peak, sum(each.memory_full_info().pss for each in (parent, *parent.children(recursive=True)))
                )
            time.sleep(0.03 if time.perf_counter() < start + 5 else 0.25)
        process.wait()
        seconds = time.perf_counter() - start
        if process.returncode:
            raise RuntimeError(f"{command} exited with {process.returncode}")
        stdout.seek(0)
        return Run(seconds, peak / 2**20, stdout.read())
