import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """Recordings made by others, which the repository cannot hold."""
    folder = os.environ.get("RXPIPE_TEST_DATA")
    if not folder:
        pytest.skip("RXPIPE_TEST_DATA does not name the folder of third-party recordings")
    return Path(folder)
