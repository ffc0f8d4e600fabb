import gzip
import struct

import casadi as ca
import numpy as np
import pytest
from scipy.special import expit

import mpec_casadi as mpec
from mpec_casadi._readers.nl import expressions as nl_expressions

# max −(x0 − 5)² − (v3 − 1)² − x2 with v3 = 2 x1 + 0·x0, x0 + x2 ≤ 4, and x1 − x0 + 1 ⊥ 0 ≤ x1 ≤ 1.5, x2 ≥ 0.5
HEADER = "g3 1 1 0\n3 2 1 0 0\n0 1 1 0 0 0\n0 0\n0 2 0\n0 0 1 1\n0 0 0 0 0\n4 1\n0 0\n0 0 1 0 0\n"
RECORDS = [
    *[
        ("S", 4, 1, b"scale"),
        (2, 0.5),
        ("V", 3, 1, 0),
        (1, 2.0),
        ("n", 0.0),
        ("C", 0),
        ("n", 0.0),
        ("C", 1),
        ("n", 1.0),
    ],
    *[("O", 0, 1), ("o", 16), ("o", 0), ("o", 5), ("o", 1), ("v", 0), ("n", 5.0), ("n", 2.0)],
    *[("o", 77), ("o", 54), (3,), ("v", 3), ("n", -2.0), ("n", 1.0), ("d", 1), (0, 1.0), ("x", 1), (0, 3.0)],
    *[("r",), ("1", 4.0), ("5", 3, 2), ("b",), ("3",), ("0", 0.0, 1.5), ("2", 0.5), ("k", 2), (2,), (3,)],
    *[("J", 0, 2), (0, 1.0), (2, 1.0), ("J", 1, 2), (0, -1.0), (1, 1.0), ("G", 0, 1), (2, -1.0)],
]
SOLUTION = [3.5, 1.5, 0.5]


def text():
    def line(record):
        key, *rest = record if isinstance(record[0], str) else ("", *record)
        words = [value.decode() if isinstance(value, bytes) else str(value) for value in rest]
        return key + " " * key.isdigit() + " ".join(words) + "\n"

    return HEADER + "".join(map(line, RECORDS))


def binary(order="<"):
    def packed(value):
        if isinstance(value, bytes):
            return packed(len(value)) + value
        return value.encode() if isinstance(value, str) else struct.pack(order + "id"[isinstance(value, float)], value)

    header = "b" + HEADER[1:].replace("0 0 1 1", "0 0 1 1" if order == "<" else "0 0 2 1")
    return header.encode() + b"".join(packed(value) for record in RECORDS for value in record)


def read(folder, content, name="m.nl"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return mpec.read(folder / name)


@pytest.mark.parametrize(
    "content",
    [
        text(),
        binary(),
        binary(">"),
        text().replace("\n", "\r\n"),
        text().replace("\n", "\r"),
        text().replace("\n", "\t# caf\xe9 #1\n").encode("latin-1"),
        "# made by a script\n\n" + text().replace("\nr\n", "\n\n# rows\nr\n") + "\n\n",
        text().encode("utf-8-sig"),
        text().encode("utf-16"),
        text().rstrip(),
        gzip.compress(binary()),
    ],
    ids=range(11),
)
def test_every_spelling_gives_the_same_problem(content, tmp_path):
    problem = read(tmp_path, content)
    assert (problem.sense, list(problem.x0), problem.ubH[0]) == ("max", [3, 0, 0], 1.5)
    result = mpec.solve(problem, x0=[4, 1.5, 0])
    assert (*result.x, result.objective) == pytest.approx((*SOLUTION, -6.75))


@pytest.mark.parametrize(("kind", "limits"), [(0, (-np.inf, np.inf)), (1, (0, np.inf)), (2, (-np.inf, 1.5))])
def test_the_kind_of_a_pair_selects_its_bounds(kind, limits, tmp_path):
    problem = read(tmp_path, text().replace("5 3 2", f"5 {kind} 2"))
    assert (problem.lbH[0], problem.ubH[0], problem.lbx[1], problem.ubx[1]) == (*limits, 0, 1.5)


def with_objective(expression):
    return text()[: text().index("o16")] + expression.replace(" ", "\n") + text()[text().index("\nd1") :]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("o11 3 v0 v1 n9", 2),
        ("o12 3 v0 v1 n1", 3),
        ("o15 o16 v0", 3),
        ("o6 v1 v0", 0),
        ("o48 v0 v1", np.arctan2(3, 2)),
        ("o76 v0 s2", 9),
        ("o78 l2 v0", 8),
        ("o35 o29 v0 v1 v1 o43 o16 v0", 2),
        ("o35 o21 o28 v0 n3 o34 o30 v1 n2 n7 n8", 7),
        ("o35 o20 o22 v0 n3 o24 v0 v1 n7 n8", 8),
    ],
)
def test_operators(expression, expected, tmp_path):
    problem = read(tmp_path, with_objective(expression))
    value, gradient = ca.Function("f", [problem.x], [problem.f, ca.gradient(problem.f, problem.x)])([3, 2, 0])
    assert float(value) == pytest.approx(expected)
    assert gradient.is_regular()


def test_names_come_from_row_and_col(tmp_path):
    (tmp_path / "m.col").write_bytes("débit\r\nb['x y']\r\nc".encode("utf-8-sig"))
    (tmp_path / "m.row").write_text("cap\nvalve\nprofit\n")
    assert read(tmp_path, text()).names == {"x": ("débit", "b['x y']", "c"), "g": ("cap",), "pairs": ("valve",)}
    assert list(read(tmp_path, text().replace("0 0 0 0 0\n4", "0 1 0 0 0\n4")).integer) == [False, False, True]
    (tmp_path / "m.row").write_text("cap\n")
    with pytest.raises(mpec.MpecError, match=r"m\.row has 1 names"):
        read(tmp_path, text())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("g3", "x3", "line 1: this is not an .nl file"),
        ("3 2 1 0 0", "3 two 1 0 0", "line 2: expected 3 or more counts"),
        ("3 2 1 0 0", "999999999999 2 1 0 0", "line 2: the header claims 999,999,999,999 variables"),
        ("3 2 1 0 0", "3 5000000 1 0 0", "line 2: the header claims 5,000,001 constraints"),
        ("0 0 1 0 0\nS", "0 0 9999999 0 0\nS", "line 10: the header claims"),
        ("v3", "v4", "line 31: variable 4 is out of range"),
        ("V3 1 0\n1", "V3 1 0\n3", "line 14: the defined variable 3 is used before"),
        ("5 3 2", "5 3 4", "line 40: variable 4 is out of range"),
        ("n5.0", "n5,0", "line 26: expected a number, but found '5,0'"),
        ("n5.0", "nnan", "line 26: expected a number"),
        ("n5.0", "n5.0 1", "line 26: '1' is one value too many"),
        ("o77", "o4", r"line 28: the operator o4 \(mod\) is not supported"),
        ("o77", "f0 1", "line 28: the external function"),
        ("\n3\nv3", "\n99999999\nv3", "line 30: the number of arguments"),
        ("C1", "C0", "line 18: the segment C0 appears twice"),
        ("C1", "L0", "line 18: logical constraints"),
        ("0 0.0 1.5", "0 2 1.5", "line 43: no value lies between"),
        ("k2\n2", "k2\n1", "do not fit the counts"),
        ("G0 1\n2 -1.0\n", "", r"ends with 0 linear terms of objectives \(G\)"),
        ("\n2 -1.0\n", "\n", "line 54: the file ends too early"),
    ],
)
def test_damage_is_refused_with_its_line(old, new, words, tmp_path):
    assert old in text()
    with pytest.raises(mpec.MpecError, match=words):
        read(tmp_path, text().replace(old, new, 1))


def test_deep_nesting_works_up_to_its_limit(tmp_path, monkeypatch):
    deep = with_objective("o16 " * 3000 + "v0")
    problem = read(tmp_path, deep)
    assert float(ca.Function("f", [problem.x], [problem.f])([7, 0, 0])) == 7
    monkeypatch.setattr(nl_expressions, "MAX_NESTING", 2999)
    with pytest.raises(mpec.MpecError, match="nests deeper than 2,999"):
        read(tmp_path, deep)


@pytest.mark.parametrize("whole", [text().encode(), binary()], ids=["text", "binary"])
def test_a_truncated_file_is_refused(whole, tmp_path):
    for length in range(len(whole) - 5):
        with pytest.raises(mpec.MpecError):
            read(tmp_path, whole[:length])


def test_a_col_file_may_name_the_defined_variables(tmp_path):
    (tmp_path / "m.col").write_text("a\nb\nc\ntwice_b\n")
    assert read(tmp_path, text()).names["x"] == ("a", "b", "c")


@pytest.mark.parametrize(
    ("expression", "function"),
    [
        ("o79 v0", expit),
        ("o80 v0 n2", lambda x: x * abs(x)),
        ("o80 v0 n2.5", lambda x: x * abs(x) ** 1.5),
        ("o80 v0 n0.5", lambda x: np.sign(x) * abs(x) ** 0.5),
        ("o80 n-0.999 v0", lambda x: -(0.999**x)),
    ],
)
def test_logistic_and_signpow(expression, function, tmp_path):
    problem = read(tmp_path, with_objective(expression))
    evaluate = ca.Function("f", [problem.x], [problem.f, ca.gradient(problem.f, problem.x)])
    for x in (-900.0, -2.0, 0.0, 0.3, 900.0):
        value, gradient = evaluate([x, 0, 0])
        assert float(value) == pytest.approx(function(x))
        assert gradient.is_regular() or (x == 0 and expression.endswith("0.5"))
