"""The examples in the README and in docs/, and a shell to run them in."""

import os
import re
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

from tests.support.servers import environment

ROOT = Path(__file__).parents[2]


def examples(page, language):
    """`page` is in docs/, or a whole path."""
    text = (ROOT / "docs" / page).read_text()
    return [dedent(code) for code in re.findall(rf"```{language}\n(.*?) *```", text, re.S)]


def shell(script, folder, **variables):
    """What it prints in a folder that has examples/, with the environment activated."""
    if not (link := folder / "examples").exists():
        link.symlink_to(ROOT / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        env=environment() | {"PATH": path} | variables,
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
