"""What the tests ask of a page in the browser."""

from playwright.sync_api import FrameLocator, Locator, Page


def card(page: Page, title: str) -> Locator:
    return page.get_by_role("region", name=title, exact=True)


def tile(page: Page | FrameLocator, label: str) -> Locator:
    return page.locator(".tile").filter(has=page.get_by_text(label, exact=True)).locator("strong")


def tie(page: Page, name: str) -> Locator:
    return page.locator("figure").filter(has=page.get_by_text(name, exact=True))


def downloaded(page: Page, name: str) -> str:
    with page.expect_download() as started:
        page.get_by_role("button", name=name).click()
    assert started.value.suggested_filename == name
    return started.value.path().read_bytes().decode()


def assert_tidy(page: Page) -> None:
    """Nothing is wider than the window, and no missing value shows through."""
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    markup = page.locator("main").inner_html()
    assert [
        word for word in ("NaN", "undefined", "null", "Infinity", "[object", "false") if word in markup
    ] == []
