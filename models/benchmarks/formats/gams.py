"""The scalar models of GAMS World, as GAMS's Convert writes them. A maximum becomes the minimum of the negative."""

import re

import casadi as ca
import numpy as np

import mpec_casadi as mpec

from .formulas import formula

SIGNS = {"": (-np.inf, np.inf), "free": (-np.inf, np.inf), "positive": (0, np.inf), "negative": (-np.inf, 0)}
RELATIONS = {"e": (0, 0), "g": (0, np.inf), "l": (-np.inf, 0), "n": (-np.inf, np.inf)}
FIELDS = {"lo": [0], "up": [1], "l": [2], "fx": [0, 1, 2]}


def read(text: str) -> mpec.Problem:
    symbols, numbers, rows, partners, objective = {}, {}, {}, {}, None
    for statement in re.sub(r"(?m)^[*$].*", "", text.lower()).split(";"):
        statement = " ".join(statement.split())
        if found := re.fullmatch(r"(\w*) ?variables? (.*)", statement):
            for name in re.findall(r"\w+", found[2]):
                symbols.setdefault(name, ca.SX.sym(name))
                numbers[name] = np.array([*SIGNS[found[1]], 0.0])
        elif found := re.fullmatch(r"(\w+)\.\.(.*)=([egln])=(.*)", statement):
            rows[found[1]] = formula(found[2], symbols) - formula(found[4], symbols), *RELATIONS[found[3]]
        elif (found := re.fullmatch(r"(\w+)\.(lo|up|l|fx) ?= ?(.*)", statement)) and found[1] in symbols:
            numbers[found[1]][FIELDS[found[2]]] = float(found[3])
        elif statement.startswith("model "):
            partners = dict(re.findall(r"(\w+) ?\. ?(\w+)", statement))
        elif found := re.fullmatch(r"solve .* (min|max)imizing (\w+).*", statement):
            objective = symbols[found[2]] if found[1] == "min" else -symbols[found[2]]
    if objective is None:
        raise ValueError("it has no Solve statement")
    lbx, ubx, x0 = np.transpose(list(numbers.values()))
    parts = {}
    if plain := [row for name, row in rows.items() if name not in partners]:
        parts |= dict(zip(("g", "lbg", "ubg"), map(list, zip(*plain, strict=True)), strict=True))
    if partners:  # the variable's bounds give its row a sign, whatever relation is written
        pairs = [(rows[row][0], symbols[name], *numbers[name][:2]) for row, name in partners.items()]
        parts |= dict(zip(("G", "H", "lbH", "ubH"), map(list, zip(*pairs, strict=True)), strict=True))
    return mpec.Problem(list(symbols.values()), f=objective, x0=np.clip(x0, lbx, ubx), lbx=lbx, ubx=ubx, **parts)
