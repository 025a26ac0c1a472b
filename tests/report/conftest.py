import shutil

import pytest
from report.chromium import Chromium


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that do not look at the still figures, which take most of a page's time."""
    monkeypatch.setattr("epivsi.report._page.png", lambda figure: b"")


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    names = ("chromium", "chromium-browser", "google-chrome")
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("Chromium is not on PATH")
    yield (running := Chromium(program, tmp_path_factory.mktemp("browser")))
    running.close()


@pytest.fixture
def browse(browser):
    """Open a page, run `steps` (see driver.js) and return what they return."""
    return lambda page, steps, width=1200: browser.open(page, width).run(steps)
