"""The dashboard of a rehearsal."""

from contextlib import nullcontext
from datetime import UTC

from playwright.sync_api import expect

from tests.support.rehearsals import local


def test_every_page_says_that_it_is_a_rehearsal_and_counts_down_by_its_clock(port, open_tab):
    port.start()
    port.forecast()
    port.until("11:30", port.eve)
    tab = open_tab(port.server.url, port.dso.key)
    expect(tab.page.locator(".countdown").first).to_have_text("2 h 30 min")
    shown = f"{local(port.eve, '11:30').astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    for path in ("/flex", "/statements", "/no-such-page"):
        with tab.expecting("404") if path == "/no-such-page" else nullcontext():
            tab.go(path)
        expect(
            tab.page.get_by_text(f"This is a rehearsal. Its clock shows {shown}")
        ).to_be_visible()
