"""Real Chromium, and plain requests, for the pages that Quietbore serves or writes."""

import contextlib
import http.client
import json
import shutil

import pytest

HOSTILE = "<img src=x onerror=alert(1)>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@contextlib.contextmanager
def chromium():
    sync_playwright = pytest.importorskip("playwright.sync_api").sync_playwright
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield browser
        browser.close()


@contextlib.contextmanager
def opened(browser, url, width=1440, height=860):
    """The page, once it is drawn. It must raise nothing, run no text, and ask no other server."""
    page, asked, errors = browser.new_page(viewport={"width": width, "height": height}), [], []
    page.set_default_timeout(60_000)
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", errors.append)
    page.on("dialog", errors.append)
    with contextlib.closing(page):
        page.goto(url)
        page.wait_for_selector("#chart[data-from]")
        yield page
        assert not page.locator("img").count()
    assert not errors
    assert all(each.startswith(url) for each in asked)


@contextlib.contextmanager
def opened_file(browser, path, width):
    """A page that stands alone. It must run and fetch nothing, and fit the window's width."""
    page, events = browser.new_page(viewport={"width": width, "height": 860}), []
    page.on("request", lambda request: events.append(request.url))
    with contextlib.closing(page):
        page.goto(path.as_uri())
        assert not page.locator("script, link, [onerror]").count()
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert len([each for each in events if not each.startswith("data:")]) == 1
        yield page


def ask(url, method, path, body=None, **headers):
    """The status, and the answer's JSON or else its bytes."""
    with contextlib.closing(http.client.HTTPConnection(url.split("/")[2], timeout=20)) as link:
        link.request(method, path, body and json.dumps(body), headers)
        with link.getresponse() as response:
            assert "default-src 'self'" in response.headers["Content-Security-Policy"]
            is_json = "json" in response.headers["Content-Type"]
            return response.status, json.load(response) if is_json else response.read()


def post(url, path, **body):
    return ask(url, "POST", path, body, Origin=url.rstrip("/"))
