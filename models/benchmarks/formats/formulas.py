"""Arithmetic as GAMS, AMPL and Julia write it. The text is parsed, and never run."""

import re
from collections.abc import Mapping

import casadi as ca

FUNCTIONS = {name: getattr(ca, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh")}
FUNCTIONS |= {"sqr": lambda a: a**2, "power": pow, "abs": ca.fabs, "arctan": ca.atan, "min": ca.fmin, "max": ca.fmax}
FUNCTIONS |= {"errorf": lambda a: (1 + ca.erf(a / 2**0.5)) / 2}
TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|\w+(?:\[\d+\])?|\*\*|\S")


def formula(text: str, symbols: Mapping[str, ca.SX]) -> ca.SX:
    """Sums are read in a loop, since one can have more terms than Python's own parser takes."""
    tokens = ["", *reversed(TOKEN.findall(text.lower()))]

    def takes(*choices: str) -> str:
        return tokens.pop() if tokens[-1] in choices else ""

    def total() -> ca.SX:
        value = product()
        while sign := takes("+", "-"):
            value = value + product() if sign == "+" else value - product()
        return value

    def product() -> ca.SX:
        value = power()
        while sign := takes("*", "/"):
            value = value * power() if sign == "*" else value / power()
        return value

    def power() -> ca.SX:
        if sign := takes("+", "-"):
            return power() if sign == "+" else -power()
        base = atom()
        return base ** power() if takes("**", "^") else base

    def atom() -> ca.SX:
        if tokens[-1] == "(":
            return arguments()[0]
        if (word := tokens.pop()) in symbols:
            return symbols[word]
        return FUNCTIONS[word](*arguments()) if word in FUNCTIONS else ca.SX(float(word))

    def arguments() -> list[ca.SX]:
        values = [total()] if takes("(") else []
        while takes(","):
            values.append(total())
        if not values or not takes(")"):
            raise ValueError(f"a bracket is missing in {text[:60]!r}")
        return values

    value = total()
    if tokens != [""]:
        raise ValueError(f"{tokens[-1]!r} is not understood in {text[:60]!r}")
    return value
