"""A tab of a real browser, which notes every console error and every request to another host."""

import re
from contextlib import contextmanager

from playwright.sync_api import expect

expect.set_options(timeout=40_000)


class Tab:
    def __init__(self, context, url):
        self.url, self.complaints, self.requested = url, [], []
        self.page = context.new_page()
        self.page.set_default_timeout(60_000)
        self.page.on("pageerror", lambda error: self.complaints.append(str(error)))
        self.page.on("console", self._note)
        self.page.on("dialog", self._answer)
        context.route("**/*", self._let_pass)
        self.main = self.page.locator("main")

    def sign_in(self, key):
        self.page.goto(self.url)
        self.page.get_by_label("Key").fill(key)
        self.page.keyboard.press("Enter")
        self.wait_for("Overview")
        return self

    def go(self, path):
        self.main.evaluate("(main, path) => { main.ariaBusy = true; location.hash = path }", path)
        self.settle()

    def settle(self):
        expect(self.main).to_have_attribute("aria-busy", "false")

    def wait_for(self, title):
        expect(self.page.locator("h1")).to_contain_text(title)
        self.settle()

    def follow(self, link, title=None):
        self.page.get_by_role("link", name=re.compile(rf"^{link}\b")).first.click()
        self.wait_for(title or link)

    def press(self, button):
        self.page.get_by_role("button", name=button, exact=True).first.click()

    def section(self, title):
        return self.page.locator(f'[data-key="section {title}"]')

    def rows(self, title):
        rows = self.section(title).locator("tbody tr")
        expect(rows.first).to_be_attached()
        return rows.evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")

    def fact(self, name):
        return self.page.locator(f'dt:text-is("{name}") + dd').first

    def submit(self, button, fields=None, file=None):
        form = self.page.locator(f'form[aria-label="{button}"]')
        form.evaluate("form => (form.closest('details') ?? {}).open = true")
        for name, value in (fields or {}).items():
            control = form.locator(f'[name="{name}"]')
            control.evaluate("control => (control.closest('details') ?? {}).open = true")
            if control.evaluate("control => control.tagName") == "SELECT":
                control.select_option(value)
            else:
                control.fill(str(value))
        if file is not None:
            upload = {"name": "table", "mimeType": "text/plain", "buffer": file}
            form.locator("[type=file]").set_input_files(upload)
        form.get_by_role("button", name=button).click()
        return form

    def is_told(self, text):
        expect(self.page.locator("#message")).to_contain_text(text)

    def download(self, button):
        with self.page.expect_download() as started:
            self.press(button)
        return started.value.path().read_bytes()

    @contextmanager
    def expecting(self, failure):
        """Chromium logs each failed request as an error, also one that is meant to fail."""
        yield
        self.page.wait_for_timeout(100)
        assert any(failure in complaint for complaint in self.complaints)
        self.complaints[:] = [
            complaint for complaint in self.complaints if failure not in complaint
        ]

    def _note(self, message):
        if message.type == "error":
            self.complaints.append(message.text)

    def _answer(self, dialog):
        if dialog.type != "confirm":
            self.complaints.append(f"a script ran: {dialog.message}")
        dialog.accept()

    def _let_pass(self, route):
        self.requested.append(url := route.request.url)
        if url == self.url or url.startswith(f"{self.url}/"):
            route.continue_()
        else:
            self.complaints.append(f"a request to {url}")
            route.abort()
