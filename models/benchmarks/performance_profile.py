"""Draw Dolan and Moré's performance profile from the CSV files of `mpec-casadi bench`.

python models/benchmarks/performance_profile.py OUTPUT.png MacMPEC.csv NLP.csv
"""

import csv
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

SOLVERS = {"auto": "mpec_casadi", "penalty": "penalty with IPOPT"}


def main(output: Path, *tables: Path) -> None:
    figure = Figure(figsize=(4.5 * len(tables), 3.3), layout="constrained")
    for axes, table in zip(figure.subplots(1, len(tables), sharey=True, squeeze=False)[0], tables, strict=True):
        lines = table.read_text().splitlines()
        rows = [[row for row in csv.DictReader(lines) if row["method"] == method] for method in SOLVERS]
        seconds = np.array([[float(row["bare_seconds"] or "inf") for row in own] for own in rows])
        solved = np.array([[row["success"] == "True" for row in own] for own in rows])
        fastest = np.where(solved, seconds, np.inf).min(axis=0)
        for name, own, done in zip(SOLVERS.values(), seconds, solved, strict=True):
            ratios = np.sort(own[done] / fastest[done])
            shares = np.arange(ratios.size + 1) / own.size
            axes.step([1, *ratios, 1e3], [*shares, shares[-1]], where="post", label=name)
        axes.set(xscale="log", xlim=(1, 100), ylim=(0, 1.02), title=table.stem, xlabel="time over the faster solver's")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("share of problems solved")
    figure.axes[0].legend(loc="lower right")
    figure.savefig(output, dpi=110)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
