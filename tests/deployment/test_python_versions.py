"""The Python versions that the package promises are ones on which it can be installed."""

import re
import subprocess
import sys
import tomllib
from importlib.metadata import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
MINORS = [minor for minor in range(30) if f"3.{minor}" in SpecifierSet(PROJECT["requires-python"])]


def test_no_dependency_rules_out_a_promised_version():
    lines = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["uftp"]]
    for name in (Requirement(line).name for line in lines):
        admitted = SpecifierSet(metadata(name).get("Requires-Python", ""))
        assert f"3.{MINORS[-1]}" in admitted, name


def test_the_readme_and_make_name_the_same_versions_and_make_refuses_others():
    promise = f"Python 3.{MINORS[0]} to 3.{MINORS[-1]}"
    assert promise in (ROOT / "README.md").read_text()
    [check] = re.findall(r"\$\(PYTHON\) -c '(.*)'", (ROOT / "Makefile").read_text())
    for minor in range(MINORS[0] - 1, MINORS[-1] + 2):
        pretended = f"import sys; sys.version_info = (3, {minor}, 1); {check}"
        done = subprocess.run([sys.executable, "-c", pretended], capture_output=True, text=True)
        assert (done.returncode, promise in done.stderr) == (
            (0, False) if minor in MINORS else (1, True)
        )
