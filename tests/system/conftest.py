import pytest

from harness import Lab


@pytest.fixture
def lab():
    with Lab() as made:
        yield made


@pytest.fixture
def agent(lab):
    return lab.agent()


@pytest.fixture(scope="session")
def chromium():
    # Here, so that the other tests need no Selenium.
    from browser import Browser
    with Browser() as browser:
        yield browser


@pytest.fixture
def page(chromium):
    chromium.emulate()
    yield chromium
    chromium.driver.get("about:blank")
    assert chromium.complaints() == []
