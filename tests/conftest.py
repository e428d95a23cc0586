import hypothesis
import pytest
from support import DATA
from village import Village

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"the real data are not in {DATA}; set POPSMITH_SHARED to the folder that holds data/")
    return DATA


@pytest.fixture(scope="session")
def village():
    return Village()


@pytest.fixture(scope="session")
def town():
    """Large enough for several batches."""
    return Village(zones=24, households=1200)
