"""Time and memory with time effects, beside pyfixest and the release. Needs Unix and a clone.

Each case runs in a fresh process on one core. pyfixest is skipped if it is not installed.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from benchmarks._common import arguments, print_table

ROOT, RELEASE = Path(__file__).resolve().parents[1], "bd0bcd9"
THREADS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS"]
PANELS = [(20_000, 50), (100_000, 50), (500, 600), (500, 2_500)]


@cache
def _release():
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder


def measure(task, *shape, release=False, repeat=2, **options):
    """The least seconds, the peak gigabytes and the numbers; or else why there are none."""
    library = _release().name if release else str(ROOT)
    environment = {**os.environ, **dict.fromkeys(THREADS, "1"), "PYTHONPATH": library}
    case = json.dumps([task, shape, repeat, options])
    command = [sys.executable, str(ROOT / "benchmarks" / "_timed_case.py"), case]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    return json.loads(done.stdout or '{"failed": "out of memory"}')


def cell(run):
    return run.get("failed") or f"{run['seconds']:.2f} s, {run['memory']:.1f} GB"


def ratio(first, second):
    return (
        f"{first['seconds'] / second['seconds']:.2f}"
        if "seconds" in first and "seconds" in second
        else ""
    )


def gap(first, second):
    if "numbers" not in first or "numbers" not in second:
        return ""
    pairs = zip(first["numbers"], second["numbers"], strict=True)
    return f"{max(abs(a / b - 1) for a, b in pairs):.0e}"


def squares():
    def row(shape):
        plain, timed = (measure("ols", *shape, time_effects=how) for how in (False, True))
        fixest = [measure("pyfixest", *shape, effects=own) for own in ("entity", "entity + time")]
        old = measure("ols", *shape, release=True, repeat=1, time_effects=True)
        times = plain, timed, *fixest, old
        return [
            f"{shape[0]:,} x {shape[1]:,}",
            *map(cell, times),
            ratio(timed, plain),
            gap(timed, old),
        ]

    header = ["Entity effects", "And time effects", "pyfixest, entity", "pyfixest, both"]
    header += ["Release, both", "Both over entity", "Gap to release"]
    print_table(["Least squares", *header], map(row, PANELS))


def others():
    def row(task, shape):
        plain, timed = (measure(task, *shape, repeat=1, time_effects=how) for how in (False, True))
        return [
            f"{task}, {shape[0]:,} x {shape[1]:,}",
            cell(plain),
            cell(timed),
            ratio(timed, plain),
        ]

    cases = [(task, shape) for task in ("logit", "quantile") for shape in (PANELS[0], PANELS[2])]
    print_table(["Model", "Entity effects", "And time effects", "Ratio"], (row(*c) for c in cases))


def absorbed():
    def row(shape):
        ours = measure("known", *shape, absorb=["region:time"])
        theirs = measure("pyfixest by group", *shape, effects="entity + region^time")
        return [f"{shape[0]:,} x {shape[1]:,}", cell(ours), cell(theirs), gap(ours, theirs)]

    header = ["50 regions by period, known groups", "Ours", "pyfixest", "Gap"]
    print_table(header, map(row, (PANELS[0], PANELS[2])))


def default():
    def row(name, task, *shape, **options):
        new, old = (measure(task, *shape, release=how, **options) for how in (False, True))
        return [name, f"{new['seconds']:.2f}", f"{old['seconds']:.2f}", ratio(new, old)]

    cases = [
        (f"Fit and summary, {n:,} x {t}", "summary", n, t)
        for n, t in ((1000, 40), (10_000, 40), (1000, 400))
    ]
    rows = [row(*case) for case in cases]
    rows += [row(f"{case[0]}, AR(0.6) errors", *case[1:], rho=0.6) for case in cases]
    rows += [row(f"Selective table, {n} x 30", "table", n, 30, repeat=1) for n in (30, 60, 90)]
    print_table(["With the defaults", "Seconds", "Release", "Ratio"], rows)


PARTS = {part.__name__: part for part in (squares, others, absorbed, default)}

if __name__ == "__main__":
    for part in arguments(__doc__, 1, PARTS).only:
        PARTS[part]()
