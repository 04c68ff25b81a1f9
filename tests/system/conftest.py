import pytest

from harness import Lab


@pytest.fixture
def lab():
    with Lab() as made:
        yield made


@pytest.fixture
def agent(lab):
    return lab.agent()
