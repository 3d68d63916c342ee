"""The package as pip installs it, run from outside the checkout. Dependencies are borrowed."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import httpx
import pytest

from tests.support.servers import Market, Server, bid

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip"]
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]


def built_wheel(folder):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("flexclear-*.whl"))


def git_url(folder):
    """A repository of the working tree, so that what git ignores is missing as in a clone."""
    git = ["git", f"--git-dir={folder / 'repository'}", f"--work-tree={ROOT}"]
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    subprocess.run(["git", "init", "--quiet", "--bare", folder / "repository"], check=True)
    subprocess.run([*git, "add", "--all"], cwd=ROOT, check=True)
    subprocess.run([*git, *author, "commit", "--quiet", "--message=test"], cwd=ROOT, check=True)
    return f"git+file://{folder / 'repository'}"


@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_an_installed_package_serves_and_clears(tmp_path, source):
    prefix = tmp_path / "venv"
    venv.create(prefix, symlinks=True)
    packages = next(prefix.glob("lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = prefix / "bin" / "python"
    subprocess.run(
        [python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", source(tmp_path)],
        check=True,
    )
    where = [python, "-c", "import flexclear; print(flexclear.__file__)"]
    assert subprocess.check_output(where, cwd=tmp_path, text=True).startswith(str(packages))

    with Server(tmp_path, command=[prefix / "bin" / "flexclear"]).start() as server:
        example = shutil.copytree(ROOT / "examples" / "flex", tmp_path / "case")
        assert json.loads(server.cli("clear", example, "--json").stdout)["status"] == "cleared"
        for path in ("/", "/assets/main.js", "/assets/plotly.min.js"):
            assert httpx.get(server.url + path).status_code == 200
        market = Market(server)
        call = market.open_call()
        market.aggregator().flex.bids.post(call.id, [bid("a", 2, 50)])
        market.dso.flex.clear_call(call.id)
        assert float(market.dso.flex.result(call.id).cost) == pytest.approx(50, abs=1e-3)
