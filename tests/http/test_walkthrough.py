import re

from tests.support.manual import examples, shell
from tests.support.servers import run_here

# The script only notes its commands, since each would spend seconds on importing the engines.
NOTE_COMMANDS = 'flexclear() { echo "$@" >> commands; }\n'


def test_the_walkthrough_runs_and_prints_what_it_shows(server, tmp_path, monkeypatch):
    script = NOTE_COMMANDS + "".join(examples("walkthrough.md", "bash"))
    printed = shell(script, tmp_path, URL=server.url, ADMIN=server.admin_key)
    monkeypatch.chdir(tmp_path)
    for command in (tmp_path / "commands").read_text().splitlines():
        done = run_here(*command.split())
        assert done.returncode == 0, done.stdout + done.stderr
        printed += done.stdout
    shown = "".join(examples("walkthrough.md", "text")).splitlines()
    assert len(shown) > 10
    for line in shown:
        assert re.search(".*".join(map(re.escape, line.split("..."))), printed), line
