import re

from tests.support.manual import examples, shell


def test_the_walkthrough_runs_and_prints_what_it_shows(server, tmp_path):
    script = "".join(examples("walkthrough.md", "bash"))
    printed = shell(script, tmp_path, URL=server.url, ADMIN=server.admin_key)
    shown = "".join(examples("walkthrough.md", "text")).splitlines()
    assert len(shown) > 10
    for line in shown:
        assert re.search(".*".join(map(re.escape, line.split("..."))), printed), line
