"""What import-linter does not state: no circle even within a layer, and no way around the Model."""

import graphlib
import re

import grimp
from helpers import ROOT

PACKAGE = ROOT / "mpec_casadi"


def test_imports_have_no_circle():
    graph = grimp.build_graph("mpec_casadi", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("mpec_casadi._model.result") < order.index("mpec_casadi._studies.sensitivity")


def test_only_its_own_file_uses_a_problems_private_attributes():
    users = [path.name for path in PACKAGE.rglob("*.py") if re.search(r"problem\._\w", path.read_text("utf-8"))]
    assert users == ["problem.py"]
