"""Judge a point of a model: its feasibility and stationarity."""

from __future__ import annotations

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from .._certificate.certify import certify
from .._model.result import FORMAT, Result
from .._support.errors import MpecError
from .._support.files import decode, parse_json, plain, read_bytes
from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    point = parser.add_mutually_exclusive_group(required=True)
    point.add_argument("point", type=Path, nargs="?", metavar="POINT", help="a saved result, or a JSON list of numbers")
    point.add_argument("--x", type=float, nargs="+", metavar="VALUE", help="the point itself")
    common.add_parameters(parser)
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="SECONDS", help="default: 60")
    parser.add_argument("--diagnose", action="store_true", help="also test LICQ, MFCQ and second order")
    parser.add_argument("--json", action="store_true", help="print the certificate as one JSON object")


def run(arguments: argparse.Namespace) -> int:
    x: object = arguments.x
    p: object = arguments.p
    with common.stdout_to_stderr(arguments.json):
        problem = common.read_model(arguments)
    if x is None:
        x = saved = parse_json(decode(read_bytes(arguments.point), arguments.point), arguments.point)
        if isinstance(saved, dict):
            if saved.get("format") == FORMAT and saved.get("names"):  # its values go by name
                result = Result.load(arguments.point, problem)
                saved = {"x": result.x.tolist(), "p": result.p.tolist()}
            x, p = saved.get("x"), saved.get("p") if p is None else p
        if not isinstance(x, list):
            raise MpecError(f"{arguments.point} holds no point. Give a saved result, or a JSON list of numbers.")
    with common.stdout_to_stderr(arguments.json):
        certificate = certify(problem, x, p=p, time_limit=arguments.time_limit, diagnose=arguments.diagnose)
    print(json.dumps(plain(asdict(certificate)), allow_nan=False) if arguments.json else certificate)
    return 0 if certificate.stationary else 1
