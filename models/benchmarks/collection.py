"""Run `mpec-casadi bench` on one of the sets of docs/benchmarks.md, and print its row of the table.

python models/benchmarks/collection.py macmpec FOLDER_OF_ITS_FILES --output MacMPEC.csv
python models/benchmarks/collection.py equilibria
"""

import argparse
import csv
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from known import SECONDS, best_values, is_no_worse, problems

LOADER = """import pickle
from pathlib import Path

problem = pickle.loads(Path(__file__).with_suffix(".pickle").read_bytes())
"""


def bench(arguments: argparse.Namespace, folder: Path) -> list[dict[str, str]]:
    for name, problem in problems(arguments.set, arguments.source, arguments.max_variables):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(problem))
        (folder / f"{name}.py").write_text(LOADER)
    output, limit = arguments.output or folder / "rows.csv", arguments.time_limit or SECONDS[arguments.set]
    words = ["bench", folder, "--method", *arguments.method, "--time-limit", limit, "--output", output]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if (code := subprocess.run([sys.executable, "-m", "mpec_casadi", *map(str, words)], env=one_thread).returncode) > 1:
        sys.exit(code)
    return list(csv.DictReader(output.read_text("utf-8").splitlines()))


def summary(rows: list[dict[str, str]], best: dict[str, float], digits: tuple[float, float]) -> str:
    solved: dict[str, dict[str, dict[str, str]]] = {row["method"]: {} for row in rows}
    for row in rows:
        if row["success"] == "True":
            solved[row["method"]][row["problem"].removesuffix(".py")] = row
    lines, (first, ours), *_ = [f"{len(rows) // len(solved)} problems"], *solved.items()
    for method, own in solved.items():
        values = {name: float(row["objective"]) for name, row in own.items()}
        reached = sum(is_no_worse(values[name], best[name], *digits) for name in own if name in best)
        line = f"{method}: {len(own)} solved, {reached} best, {sum(r['proven'] == 'True' for r in own.values())} proven"
        if method != first and (both := own.keys() & ours.keys()):
            pairs = [(float(ours[name]["objective"]), values[name]) for name in both]
            lower, higher = (sum(not is_no_worse(*pair[::way]) for pair in pairs) for way in (-1, 1))
            ratios = [float(own[name]["bare_seconds"]) / float(ours[name]["bare_seconds"]) for name in both]
            line += f"; {first} is lower on {lower}, higher on {higher}"
            line += f", and {statistics.geometric_mean(ratios):.1f} times as fast"
        lines.append(line)
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("set", choices=SECONDS)
    parser.add_argument("source", type=Path, nargs="?", help="a folder with the collection's files, which you trust")
    parser.add_argument("--method", nargs="+", default=["auto", "penalty"])
    parser.add_argument("--max-variables", type=int, default=sys.maxsize)
    parser.add_argument("--time-limit", type=float, help="default: that of the table")
    parser.add_argument("--output", type=Path, help="a CSV file with a row for each solve")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = bench(arguments, Path(folder))
    # The bilevel optima are published to few digits.
    digits = (5e-3, 5e-3) if arguments.set in ("basblib", "bolib") else (1e-3, 1e-5)
    print("\n" + summary(rows, best_values(arguments.set), digits))


if __name__ == "__main__":
    main()
