"""Every page that the demo's day fills, and the studies' reports."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from flexclear.dashboard.app import build_app
from tests.support.servers import Server, run

README = Path(__file__).parents[2] / "README.md"
LINKS = "links => links.map(link => link.hash.slice(1))"
SIDEWAYS = "document.documentElement.scrollWidth - innerWidth"


def links_of(part):
    return set(part.locator('a[href^="#/"]').evaluate_all(LINKS))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    played = run("demo", "--data", folder / "data")
    assert played.returncode == 0, played.stderr
    with Server(folder).start() as server:
        server.story = played.stdout
        server.keys = dict(re.findall(r"(\S+) +http\S+#key=(\S+)", played.stdout))
        yield server
    assert not re.search("Traceback|fc_", server.log())


def test_the_demo_prints_what_the_readme_shows(demo):
    def figures(text):
        return [line.split() for line in text.splitlines() if re.search(r"\d\.\d|^Left out", line)]

    [shown] = re.findall(r"```text\n(.*?)```", README.read_text(), re.S)
    assert len(figures(shown)) > 4
    assert [line for line in figures(shown) if line not in figures(demo.story)] == []


def test_every_page_opens_and_fits_a_phone(demo, open_tab):
    opened = set()
    for key in demo.keys.values():
        tab = open_tab(demo.url, viewport={"width": 390, "height": 800})
        tab.page.goto(f"{demo.url}/#key={key}")
        tab.wait_for("Overview")
        seen, found = {"/"}, set()
        while ahead := (found := found | links_of(tab.page)) - seen:
            seen.add(path := min(ahead))
            tab.go(path)
            expect(tab.page.locator(".chart:not(.js-plotly-plot)")).to_have_count(0)
            assert tab.page.evaluate(SIDEWAYS) <= 0, path
            if tab.section("Downloads").count():
                if "/need-scans/" not in path:  # A scan spends nothing, and is not sealed.
                    expect(tab.main).to_contain_text(re.compile("[0-9a-f]{64}"))
                assert tab.section("Verification").count() or "/scenarios/" in path
                button = tab.section("Downloads").get_by_role("button").first.inner_text()
                assert b"," in tab.download(button), path
        opened |= seen
    for template in build_app("").openapi()["paths"]:
        page = re.fullmatch(r"/dashboard(.*)(?<!/menu)", template)
        if page and not re.search(r"\}/\w+$", template):
            pattern = re.sub(r"\{\w+\}", "[^/]+", page[1])
            assert any(re.fullmatch(pattern, path) for path in opened), template


def test_every_slider_moves_its_charts(demo, open_tab):
    tab = open_tab(demo.url, demo.keys["operator"])
    moved = set()
    for path in links_of(tab.section("Latest results")):
        tab.go(path)
        for slides in tab.page.locator(".slides").all():
            drawn = "chart => JSON.stringify([chart.data, chart.layout.annotations])"
            before = slides.locator(".chart").first.evaluate(drawn)
            slides.get_by_label("Period").first.press("Home")
            expect(slides).to_have_attribute("aria-busy", "false")
            assert slides.locator(".chart").first.evaluate(drawn) != before, path
            moved.add(path.split("/")[1])
    assert moved >= {"flex", "drx", "coupling"}


@pytest.mark.parametrize("name", ["flex", "drx", "coupling", "real-time-dr", "tariffs"])
def test_a_studys_report_opens_on_its_own(name, tmp_path, open_tab):
    file = tmp_path / "report.html"
    assert run("study", name, "--html", file).returncode == 0
    tab = open_tab(file.as_uri())
    tab.page.goto(file.as_uri())
    expect(tab.page.locator(".chart:not(.js-plotly-plot)")).to_have_count(0)
    assert tab.page.locator(".js-plotly-plot").count() >= 2
    assert tab.rows("Figures")
