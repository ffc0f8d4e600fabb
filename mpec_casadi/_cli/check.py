"""Look a model file over without solving it: its sizes, its structure, and its start."""

from __future__ import annotations

import argparse
import json
from dataclasses import asdict

from .._analysis.check import check
from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    common.add_parameters(parser)
    parser.add_argument("--json", action="store_true", help="print the report as one JSON object, with every name")


def run(arguments: argparse.Namespace) -> int:
    with common.stdout_to_stderr(arguments.json):
        report = check(common.read_model(arguments), p=arguments.p)
    print(json.dumps(asdict(report) | {"ok": report.ok}) if arguments.json else report)
    return 0 if report.ok else 1
