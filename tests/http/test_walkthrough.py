import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_walkthrough_runs_and_prints_what_it_shows(server, tmp_path):
    page = (ROOT / "docs" / "walkthrough.md").read_text()
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    session = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", "".join(re.findall(r"```bash\n(.*?)```", page, re.S))],
        env=os.environ | {"PATH": path, "URL": server.url, "ADMIN": server.admin_key},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert session.returncode == 0, session.stdout + session.stderr
    shown = "".join(re.findall(r"```text\n(.*?)```", page, re.S)).splitlines()
    assert len(shown) > 10
    for line in shown:
        assert re.search(".*".join(map(re.escape, line.split("..."))), session.stdout), line
