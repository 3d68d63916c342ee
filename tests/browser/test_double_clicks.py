"""A second press that comes after the answer to the first makes no second request."""

import pytest
from playwright.sync_api import expect

from tests.support.cases import DAY, TWO_FEEDERS


def changes_sent(tab):
    """Return a list that receives the path of each request that changes something."""
    paths = []
    tab.page.on(
        "request",
        lambda request: request.method != "GET" and paths.append(request.url.removeprefix(tab.url)),
    )
    return paths


def hold_back_pages(tab):
    """The page stays as it is, as it does while a busy server renders the next one."""
    tab.page.route("**/dashboard/**", lambda _: None)


def press_twice(tab, button, gesture, between=lambda: None):
    """The second press comes once the first has been accepted, and `between` has returned."""
    page = tab.page
    button.hover()
    button.focus()

    def click(count):
        page.mouse.down(click_count=count)
        page.mouse.up(click_count=count)

    first, second = {
        "double click": (lambda: click(1), lambda: click(2)),
        "two clicks": (lambda: click(1), lambda: click(1)),
        "Enter twice": (lambda: page.keyboard.press("Enter"),) * 2,
        "Enter held": (lambda: page.keyboard.down("Enter"),) * 2,
    }[gesture]
    with page.expect_request("**/dashboard/**"):  # which follows the accepted request
        first()
    between()
    second()
    page.keyboard.up("Enter")
    page.wait_for_timeout(300)


def opened_form(tab, button):
    form = tab.page.locator(f'form[aria-label="{button}"]')
    form.evaluate("form => (form.closest('details') ?? {}).open = true")
    return form


@pytest.mark.parametrize("gesture", ["double click", "two clicks", "Enter twice"])
def test_one_key_is_issued_and_it_is_the_one_that_is_shown(server, open_tab, gesture):
    seller, admin = server.join("aggregator"), server.user(server.admin_key)
    before, tab = admin.registry.keys(), open_tab(server.url, admin.key)
    tab.go("/participants")
    form = opened_form(tab, "Issue a key")
    expect(form.get_by_label("Participant")).to_have_value("")  # and not the admin
    form.get_by_label("Participant").select_option(seller.id)
    hold_back_pages(tab)
    press_twice(tab, form.get_by_role("button"), gesture, lambda: tab.is_told("shown once"))
    after = admin.registry.keys()
    assert [key.participant_id for key in after if key not in before] == [seller.id]
    tab.is_told(f"The key of {seller.id}, shown once")


@pytest.mark.parametrize("gesture", ["double click", "two clicks", "Enter twice"])
def test_a_form_that_is_valid_as_it_stands_is_sent_once(server, market, open_tab, gesture):
    """Such a form is valid again once it has been reset."""
    operator, schedule = server.join("operator"), f"/flex/schedules/{market.schedule.id}"
    grid = operator.iso.upload_grid("two feeders", TWO_FEEDERS)
    load = "period,bus,mw\n" + "".join(f"{period},3,1\n" for period in range(1, 25))
    operator.iso.upload_load(grid.id, DAY, load.encode())
    for user, page, button, path in (
        (operator, "/drx", "Open an auction", "/v1/drx/auctions"),
        (operator, "/iso", "Open an auction", "/v1/iso/auctions"),
        (market.dso, schedule, "Open the call", "/v1/flex/calls"),
        (market.dso, schedule, "Assess the risk", "/v1/flex/assessments"),
    ):
        tab = open_tab(server.url, user.key)
        tab.go(page)
        form, sent = opened_form(tab, button), changes_sent(tab)
        hold_back_pages(tab)
        press_twice(tab, form.get_by_role("button", name=button), gesture)
        assert sent == [path]


def test_a_held_enter_key_sends_a_form_once_however_long_it_is_held(server, open_tab):
    tab = open_tab(server.url, server.join("operator").key)
    tab.go("/drx")
    button, sent = opened_form(tab, "Open an auction").get_by_role("button"), changes_sent(tab)
    hold_back_pages(tab)
    press_twice(tab, button, "Enter held", lambda: tab.page.wait_for_timeout(2100))
    assert sent == ["/v1/drx/auctions"]


def test_a_form_is_sent_again_after_a_change_or_a_pause(server, open_tab):
    tab = open_tab(server.url, server.join("operator").key)
    tab.go("/drx")
    sent = changes_sent(tab)
    hold_back_pages(tab)
    for fields, pause in (({}, 0), ({"horizon.day": DAY.day}, 0), ({}, 2100)):
        tab.page.wait_for_timeout(pause)
        with tab.page.expect_response("**/v1/drx/auctions"):
            form = tab.submit("Open an auction", fields)
        expect(form.get_by_role("button")).to_have_attribute("aria-disabled", "false")
    assert sent == ["/v1/drx/auctions"] * 3


def test_a_double_click_spares_the_button_that_has_moved_under_it(server, market, open_tab):
    seller = server.join("aggregator")
    for name in ("first", "other"):
        seller.flex.register_resource(market.grid.id, name, 3, 1, ["up"])
    tab = open_tab(server.url, market.dso.key)
    tab.go("/flex")
    resources, sent = tab.section("Resources"), changes_sent(tab)
    approve = resources.get_by_role("button", name="Approve").first
    press_twice(tab, approve, "double click", lambda: expect(resources).to_contain_text("approved"))
    assert len(sent) == 1
