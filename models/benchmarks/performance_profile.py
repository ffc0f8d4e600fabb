"""Draw Dolan and Moré's performance profile from the referee's CSV files.

python models/benchmarks/performance_profile.py OUTPUT.png MacMPEC.csv NLP.csv
"""

import csv
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

SOLVERS = {"": "mpec_casadi", "baseline_": "penalty with IPOPT"}


def main(output: Path, *tables: Path) -> None:
    figure = Figure(figsize=(4.5 * len(tables), 3.3), layout="constrained")
    for axes, table in zip(figure.subplots(1, len(tables), sharey=True, squeeze=False)[0], tables, strict=True):
        rows = list(csv.DictReader(table.read_text().splitlines()))
        seconds = np.array([[float(row[f"{key}seconds"]) for row in rows] for key in SOLVERS])
        solved = np.array([[row[f"{key}solved"] == "True" for row in rows] for key in SOLVERS])
        fastest = np.where(solved, seconds, np.inf).min(axis=0)
        for name, own, done in zip(SOLVERS.values(), seconds, solved, strict=True):
            ratios = np.sort(own[done] / fastest[done])
            shares = np.arange(ratios.size + 1) / len(rows)
            axes.step([1, *ratios, 1e3], [*shares, shares[-1]], where="post", label=name)
        axes.set(xscale="log", xlim=(1, 100), ylim=(0, 1.02), title=table.stem, xlabel="time over the faster solver's")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("share of problems solved")
    figure.axes[0].legend(loc="lower right")
    figure.savefig(output, dpi=110)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
