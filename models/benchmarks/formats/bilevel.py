"""BASBLib's AMPL files and BOLIB's Julia files. In both, x is the leader's and y the follower's."""

import re
import warnings

import casadi as ca
import numpy as np

import mpec_casadi as mpec

from .formulas import formula


def read_basblib(text: str) -> mpec.Problem:
    """The files also state the follower's KKT conditions, which are left out."""
    text = re.sub("#.*", "", text)
    sets = dict(re.findall(r"set (\w+) *:= *\{ *1 *\.\. *(\d+)", text))
    tables = {name: rows.split()[1::2] for name, rows in re.findall(r"param (\w+) *:=([^;]*);", text)}
    symbols, players = {}, {}
    for role, name in (("outer", "x"), ("inner", "y")):
        declared = re.search(rf"var {name}\b *(\{{.*?\}})?([^;]*);", text)
        index, limits = declared.groups() if declared else ("0", "")  # a leader may have no variable
        last = re.findall(r"\w+", index or "1")[-1]
        x = ca.SX.sym(name, int(sets.get(last, last)))
        symbols |= {name: x} | _entries(name, x)
        players[role] = {"x": x, "g": [], "h": []}
        for relation, word in re.findall(r"([<>])= *([-+\w.]+)", limits):
            players[role]["lbx" if relation == ">" else "ubx"] = np.array(tables.get(word, word), float)
    for role, kind, row in re.findall(r"(outer|inner)_(obj|con)\w* *:([^;]*);", text):
        left, relation, right = [*re.split(r"([<>=]?=)", row), "=", "0"][:3]
        value = formula(left, symbols) - formula(right, symbols)
        if kind == "obj":
            players[role]["f"] = value
        else:
            players[role]["g" if relation in ("<=", ">=") else "h"].append(-value if relation == ">=" else value)
    return _joined(*players.values())


def read_bolib(text: str) -> mpec.Problem:
    """Its rows are ≥ 0. One that only limits a player's own variable becomes a bound."""
    x, y = (ca.SX.sym(name, int(re.search(rf"n{k}::Int64 = (\d+)", text)[1])) for k, name in ((1, "x"), (2, "y")))
    symbols, players = _entries("x", x) | _entries("y", y), []
    bodies = dict(re.findall(r"function (\w)\(xy\)(?:\s*. = @view.*)*\s*(.*)", text))
    for own, objective, rows in ((x, "F", "G"), (y, "f", "g")):
        g, limits = [], np.tile([[-np.inf], [np.inf]], own.numel())
        for row in (formula(part, symbols) for part in bodies[rows].strip()[1:-1].split(";") if part.strip()):
            used, slope = ca.symvar(row), ca.gradient(row, own)
            if len(used) == 1 and ca.depends_on(row, own) and slope.is_constant():
                slopes = ca.evalf(slope).full().ravel()
                at = np.abs(slopes).argmax()
                side, edge = int(slopes[at] < 0), -float(ca.substitute(row, used[0], 0)) / slopes[at]
                limits[side, at] = (max, min)[side](limits[side, at], edge)
            else:
                g.append(-row)
        players.append({"x": own, "f": formula(bodies[objective], symbols), "g": g, "lbx": limits[0], "ubx": limits[1]})
    return _joined(*players)


def _entries(name: str, x: ca.SX) -> dict[str, ca.SX]:
    return {f"{name}[{k + 1}]": x[k] for k in range(x.numel())}


def _joined(*players: dict) -> mpec.Problem:
    leader, follower = (
        {key: ca.SX(ca.vcat(part)) if isinstance(part, list) else part for key, part in player.items()}
        for player in players
    )
    with warnings.catch_warnings(action="ignore", category=mpec.ConvexityWarning):
        return mpec.bilevel(**leader, followers=[mpec.Follower(**follower)])
