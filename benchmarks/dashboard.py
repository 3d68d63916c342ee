"""The dashboard on a large grid in Chromium, beside the same steps on a small one.

python benchmarks/large_day.py --keep FOLDER winter
python -m benchmarks.dashboard FOLDER/winter
"""

import json
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from playwright.sync_api import expect, sync_playwright

from flexclear.contracts.flex.api import NewCall
from flexclear.core.grid.limits import Limits
from flexclear.core.time import Horizon
from tests.support.browser import Tab
from tests.support.servers import GATE, Server

SMALL = Path(__file__).parents[1] / "examples" / "flex"


def cleared_call(server: Server, folder: Path) -> tuple[str, str]:
    """The DSO's key, and the call's page. One aggregator makes all the bids."""
    case = json.loads((folder / "case.json").read_text())
    owner = server.join("dso")
    dso, seller = owner.flex, server.join("aggregator").flex
    grid = dso.upload_grid(folder.name, (folder / case["network"]).read_bytes())
    horizon, limits = Horizon(**case["horizon"]), Limits(**case.get("limits", {}))
    schedule = dso.post_schedule(grid.id, horizon, (folder / case["schedule"]).read_bytes(), limits)
    bids = pd.read_csv(folder / case["bids"], dtype=str).drop(columns="aggregator")
    for bus in set(bids["bus"]):
        resource = seller.register_resource(grid.id, bus, int(bus), 1000, ["up", "down"])
        dso.approve_resource(resource.id)
    dso.congestions(schedule.id)
    call = dso.open_call(NewCall(schedule_id=schedule.id, gate_at=GATE))
    seller.bids.post(call.id, bids.to_csv(index=False).encode())
    dso.clear_call(call.id)
    dso.result(call.id)
    return owner.key, f"/flex/calls/{call.id}"


def step_seconds(tab: Tab, page: str) -> dict[str, float]:
    slides = tab.page.locator(".slides")

    def timed(step: Callable[[], object]) -> float:
        started = time.perf_counter()
        step()
        expect(slides).not_to_have_attribute("aria-busy", "true")
        return time.perf_counter() - started

    return {
        "Open the result": timed(lambda: tab.go(page)),
        "Next period": timed(lambda: slides.get_by_label("Period").first.press("ArrowLeft")),
        "Other view": timed(slides.get_by_role("radio").last.click),
    }


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        Server(Path(scratch)).start() as server,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        small, large = (
            step_seconds(Tab(browser.new_context(), server.url).sign_in(key), page)
            for key, page in (cleared_call(server, folder) for folder in (SMALL, Path(sys.argv[1])))
        )
    for step, seconds in large.items():
        print(f"{step}: {seconds:.1f} s, {seconds / small[step]:.1f} times {small[step]:.2f} s")


if __name__ == "__main__":
    main()
