"""Each example in the README and the manual runs, and each link between the pages leads somewhere."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import MODELS, ROOT

import mpec_casadi as mpec

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p) and p.name != "learning.md"], ids=lambda p: p.name)
def test_examples_run(page, tmp_path):
    """A page's Python blocks form one script. Of its shell lines, `make` is left to .ci/run.

    `make test-learning` runs the page that needs the frameworks.
    """
    shutil.copytree(MODELS, tmp_path / "models")
    (tmp_path / "page.py").write_text("\n".join(code for kind, code in examples(page) if kind == "python"), "utf-8")
    commands = [[sys.executable, "page.py"]]
    for line in "".join(code for kind, code in examples(page) if kind == "sh").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program != "make":
            commands.append(
                [sys.executable, *{"mpec-casadi": ["-m", "mpec_casadi"], "python": []}[program], *arguments]
            )
    for command in commands:
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, (command, done.stdout, done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_reference_is_current():
    pytest.importorskip("pyomo.version", minversion="6.11", reason="the page describes the new interface's solver")
    written = subprocess.check_output([sys.executable, ROOT / "docs" / "reference.py"], encoding="utf-8")
    assert written == (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"), "Run `make reference`."
    assert set(re.findall(r"^### (.*)", written, re.M)) >= {*mpec.__all__, "Layer"} - {"__version__"}


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", PAGES[0].read_text(encoding="utf-8"), re.M)
    assert set(listed) >= {page.name for page in PAGES[1:]}
