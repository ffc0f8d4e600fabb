"""Compute Tables 1-4 of Guo, Lin and Ye afresh, and print them in Markdown beside the published values."""

from pathlib import Path

import numpy as np

import mpec_casadi as mpec

# Table 1: whether an elimination gives an error bound, for the C, M and S system. It is tested at the minimiser.
TABLE_1 = {"5.1": ("yes", "yes", "yes"), "5.2": ("yes", "no", "∅"), "5.3": ("yes", "no", "yes")}
# Table 2, for Algorithm 4.1: iterations, x, (u, v) and ‖F‖
TABLE_2 = {
    ("2.1", "M"): (16, [0, 0], [0, 3], 2.0683e-07),
    ("2.2", "C"): (78, [0.0429, 0, 0, 0], [-0.0051, -3.9966], 0.4204),
    ("2.3", "C"): (11, [0, 0], [0, -1], 3.6890e-10),
    ("2.3", "M"): (15, [-0.0076, 0.0157], [-1.0070, -0.0004], 0.0013),
    ("2.3", "S"): (100, [-0.4594, 0.7073], [-0.8477, -0.8319], 1.1766),
    ("2.4", "C"): (22, [0.0720, -0.0671, -0.0721], [-0.0001, 0], 0.0052),
    ("2.4", "M"): (18, [-0.0768, 0.1526, 0.1188], [-1.0691, -0.0005], 0.0166),
    ("2.4", "S"): (100, [0.3736, 2.2679, 0.0067], [9.2337, -7.5256], 13.4476),
    ("5.1", "S"): (6, [0, 1], [1, 0], 1.2986e-06),
    ("5.2", "M"): (12, [0, 0, 0], [0, -2], 8.9677e-08),
    ("5.3", "C"): (21, [2, 0], [0, 0.5], 1.4344e-07),
    ("5.3", "M"): (26, [2, 0], [0, 0.5], 5.4236e-06),
    ("5.3", "S"): (100, [0.8857, 1.1333], [0.1045, 0.5728], 0.1037),
}
# Tables 3 and 4, for the two comparison methods: subproblems, x and f
TABLE_3 = {
    "2.1": (100, [0.7937, 0.7937], -0.7937),
    "2.2": (1, [0.0001, 0.0015, -0.0016, 0], 0.0032),
    "2.3": (100, [0.4061, 0], 0.4061),
    "2.4": (1, [0, 0, 0], -2.4982e-08),
    "5.1": (1, [0, 1], 1),
    "5.2": (100, [1, 1, 4], -2),
    "5.3": (1, [2, 0], -2),
}
TABLE_4 = {
    "2.1": (16, [0, 0], 1.9158e-07),
    "2.2": (100, [-4.7764e19, -4.7359e19, 2.9522e19, -0.1547e19], -1.2387e20),
    "2.3": (18, [0, 0], 1.25),
    "2.4": (24, [-0.0003, 0.0008, 0.0003], 1.2502),
    "5.1": (28, [0, 1], 1),
    "5.2": (13, [0, 0, 0], -2.3305e-05),
    "5.3": (14, [2, 0], -2),
}


def example(number: str) -> mpec.Problem:
    return mpec.read(Path(__file__).with_name(f"example_{number.replace('.', '_')}.py"))


def shown(values) -> str:
    words = [f"{round(float(value), 3) + 0.0:.4g}" for value in np.atleast_1d(values)]
    return words[0] if np.ndim(values) == 0 else f"({', '.join(words)})"


def table(title: str, header: list[str], rows: list[list]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def elimination(problem: mpec.Problem, kind: str) -> str:
    """Tested where Algorithm 4.1 ends, if that is the minimiser, and otherwise with least-squares multipliers."""
    best, system = mpec.solve(problem), mpec.stationarity_system(problem, kind)
    for start in (5, system.initial(best.x)):
        end = mpec.solve_equations(system, start, method="lm_local")
        if end.success and np.allclose(system.unpack(end.w)["x"], best.x, atol=1e-4):
            bound = mpec.error_bound(system, end.w)
            return f"{'yes' if bound.rows else 'no'}{', proved' * bound.proven}, γ ≈ {bound.gamma:.1f}"
    return "∅"


def table_1() -> str:
    rows = [
        [number, kind, published, elimination(example(number), kind)]
        for number, entries in TABLE_1.items()
        for kind, published in zip("CMS", entries, strict=True)
    ]
    return table("Table 1: error bounds by elimination", ["Example", "System", "Published", "Ours"], rows)


def table_2() -> str:
    rows = []
    for number in TABLE_3:
        for kind in (kind for key, kind in TABLE_2 if key == number):
            iterations, x, uv, norm = TABLE_2[number, kind]
            ours = mpec.solve(example(number), "lm_local", system=kind, w0=5)
            published = [iterations, shown(x), shown(uv), f"{norm:.0e}"]
            own = [ours.iterations, shown(ours.x), shown([*ours.u, *ours.v]), f"{ours.history[0].residuals[-1]:.0e}"]
            rows.append([number, kind, *published, *own])
        auto = mpec.solve(example(number))
        rows.append([number, "`auto`", "", "", "", "", auto.iterations, shown(auto.x), auto.status, ""])
    columns = ["iterations", "x", "(u, v)", "‖F‖"]
    header = ["Example", "System", f"Published {columns[0]}", *columns[1:], f"Our {columns[0]}", *columns[1:]]
    return table("Table 2: Algorithm 4.1", header, rows)


def comparison(title: str, method: str, published: dict) -> str:
    rows = []
    for number, (count, x, f) in published.items():
        ours, auto = mpec.solve(example(number), method), mpec.solve(example(number))
        rounds = sum(stage.name != "certify" for stage in ours.history)
        own = [rounds, shown(ours.x), shown(ours.objective), ours.status]
        rows.append([number, count, shown(x), shown(f), *own, shown(auto.objective)])
    header = ["Example", "Published subproblems", "x", "f", "Our subproblems", "x", "f", "Status", "f by `auto`"]
    return table(title, header, rows)


def main() -> None:
    third = comparison("Table 3: partial augmented Lagrangian", "partial_augmented_lagrangian", TABLE_3)
    print(table_1(), table_2(), third, comparison("Table 4: ℓ½ penalty", "half_penalty", TABLE_4), sep="\n")


if __name__ == "__main__":
    main()
