"""Each of CasADi's operations gives C that builds with libm alone, or else generate_c refuses it by name."""

import ctypes
import subprocess

import casadi as ca
import numpy as np
import pytest
from scipy.special import erfinv

import mpec_casadi as mpec

UNARY = """NEG EXP LOG SQRT SQ TWICE SIN COS TAN ASIN ACOS ATAN NOT FLOOR CEIL FABS SIGN ERF INV SINH COSH TANH ASINH
ACOSH ATANH ERFINV LOG1P EXPM1 ASSIGN"""
BINARY = (
    "ADD SUB MUL DIV POW CONSTPOW LT LE EQ NE AND OR FMOD COPYSIGN IF_ELSE_ZERO FMIN FMAX ATAN2 REMAINDER HYPOT LIFT"
)
LINEAR_SOLVERS = [
    name[8:] for name in ca.CasadiMeta.plugins().split(";") if name.startswith("Linsol::") and "ma27" not in name
]
TABLE = ca.interpolant("table", "linear", [[0, 1]], [0, 1])  # it keeps a graph from being expanded
GRID = ca.DM([0, 1, 2])


def square(x):
    return ca.reshape(x, 2, 2) + 3 * ca.DM.eye(2)


def assigned(x, place):
    copy = ca.MX(x)
    copy.nz[place] = x[0] ** 2
    return copy


ON_MATRICES = {
    "ADDNONZEROS GETNONZEROS": lambda x: x[[0, 3, 1]] ** 2,
    "ADDNONZEROS_PARAM GETNONZEROS_PARAM": lambda x: x.nz[ca.floor(x[0])] ** 2,
    "SETNONZEROS": lambda x: assigned(x, 1),
    "SETNONZEROS_PARAM": lambda x: assigned(x, ca.floor(x[0])),
    "BILIN RANK1": lambda x: ca.bilin(square(x), x[:2], x[2:]) + ca.rank1(square(x), x[0], x[:2], x[2:]),
    "BSPLINE": lambda x: ca.bspline(x[0], ca.DM([1, 2, 4]), [[0, 0, 0, 1, 1, 1]], [2], 1, {}),
    "CONVEXIFY": lambda x: ca.convexify(square(x) + square(x).T),
    "DETERMINANT": lambda x: ca.det(square(x)),
    "INVERSE": lambda x: ca.inv_node(square(x)),
    "DIAGCAT DIAGSPLIT PROJECT": lambda x: ca.diagcat(square(x), x[0]) ** 2,
    "DOT MTIMES TRANSPOSE RESHAPE": lambda x: square(x).T @ square(x) + ca.dot(x, x),
    "EINSTEIN": lambda x: ca.einstein(x, x, [2, 2], [2, 2], [2, 2], [-1, -2], [-2, -3], [-1, -3]),
    "FIND LOW": lambda x: x[0] * ca.find(x) + x[1] * ca.low(ca.MX(GRID), x[0]),
    "HORZCAT HORZSPLIT VERTCAT VERTSPLIT": lambda x: ca.horzcat(x, ca.vertcat(x[2:], x[:2])) ** 2,
    "HORZREPMAT HORZREPSUM": lambda x: ca.repsum(ca.repmat(x, 1, 3) ** 2, 1, 3),
    "KRON KRON_CONTRACT": lambda x: ca.kron(square(x), square(x)),
    "LOGSUMEXP": ca.logsumexp,
    "MMAX MMIN": lambda x: ca.mmax(x) * ca.mmin(x),
    "NORM1": ca.norm_1,
    "NORM2 NORMF": lambda x: ca.norm_2(x) + ca.norm_fro(square(x)),
    "NORMINF": ca.norm_inf,
    "SPARSITY_CAST": lambda x: ca.sparsity_cast(x, ca.Sparsity.diag(4)) ** 2,
    "CALL MAP": lambda x: TABLE.map(4)(x.T),
    "ASSERTION": lambda x: x.attachAssert(x[0] > 0, "no"),
    "MONITOR": lambda x: x.monitor("x"),
    "DUMP": lambda x: x.dump("x"),
    "PRINTME": lambda x: x.printme(1),
    **{f"SOLVE {name}": lambda x, name=name: ca.solve(square(x) + square(x).T, x[:2], name) for name in LINEAR_SOLVERS},
}
NO_NODE_OF_A_USERS = "CONST INPUT OUTPUT PARAMETER SUBASSIGN SUBREF"


def build(problem, folder, real="double"):
    mpec.generate_c(problem, folder, casadi_real=real)
    flags = ["-std=c99", "-Werror=implicit-function-declaration", "-fPIC", "-shared", "-Wl,--no-undefined"]
    flags += ["-Werror=double-promotion", "-Werror=float-conversion"] * (real == "float")
    subprocess.run(["cc", *flags, "mpec_model.c", "-lm", "-o", "model.so"], cwd=folder, check=True)


def test_the_lists_are_complete():
    listed = " ".join([UNARY, BINARY, NO_NODE_OF_A_USERS, *ON_MATRICES]).split()
    assert {name[3:] for name in dir(ca) if name.startswith("OP_")} <= set(listed)


@pytest.mark.parametrize("real", ["double", "float"])
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_scalar_operations_build(kind, real, tmp_path):
    x = kind.sym("x", 2)
    rows = [kind.unary(getattr(ca, f"OP_{name}"), x[0]) for name in UNARY.split()]
    rows += [kind.binary(getattr(ca, f"OP_{name}"), x[0], x[1]) for name in BINARY.split()]
    build(mpec.Problem(x, f=TABLE(x[0]) if kind is ca.MX else x[0], g=rows, x0=0.5), tmp_path, real)


@pytest.mark.parametrize("names", ON_MATRICES)
def test_matrix_operations_build_or_are_refused_by_name(names, tmp_path):
    x = ca.MX.sym("x", 4)
    problem, refusal = mpec.Problem(x, f=TABLE(x[0]) + ca.sumsqr(ON_MATRICES[names](x)), x0=0.5), None
    try:
        build(problem, tmp_path)
        build(problem, tmp_path, "float")
    except mpec.MpecError as error:
        refusal = str(error)
    assert refusal is None or names.split()[0].lower()[:6] in refusal.lower()
    assert refusal is None or names not in ("SOLVE qr", "SOLVE ldl", "CALL MAP")


def test_erfinv_is_accurate(tmp_path):
    x = ca.SX.sym("x")
    mpec.generate_c(mpec.Problem(x, f=ca.erfinv(x)), tmp_path)
    (tmp_path / "open.c").write_text('#include "mpec_model.c"\ndouble inverse(double y) { return erfinv(y); }\n')
    subprocess.run(["cc", "-fPIC", "-shared", "open.c", "-lm", "-o", "open.so"], cwd=tmp_path, check=True)
    inverse = ctypes.CDLL(str(tmp_path / "open.so")).inverse
    inverse.restype, inverse.argtypes = ctypes.c_double, [ctypes.c_double]
    values = [*np.linspace(-1, 1, 41), 1e-300, 1e-9, 1 - 1e-9, 1 - 1e-16, 2]
    assert list(map(inverse, values)) == pytest.approx(erfinv(values), rel=1e-14, abs=0, nan_ok=True)
