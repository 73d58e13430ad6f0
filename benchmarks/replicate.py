"""Reruns the main simulation tables of the five papers. Options such as --reps are passed on."""

import subprocess
import sys

PAPERS = {
    "Yu, Gu and Volgushev": ["grouping"],
    "Wan, Sun and Xu": ["selective", "--only", "size", "chosen", "power", "coverage"],
    "Rho, Liu and Ahn": ["midas", "--only", "weights", "forecasts", "selection", "groups"],
    "Gu and Volgushev": ["quantile_intercepts", "--only", "tables"],
    "Cytrynbaum": [
        "blocked",
        "--only",
        "separation",
        "sizes",
        "clusters",
        "dimension",
        "selection",
    ],
}

if __name__ == "__main__":
    for paper, (script, *parts) in PAPERS.items():
        print(f"\n## {paper}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{script}", *parts, *sys.argv[1:]]
        subprocess.run(command, check=True)
