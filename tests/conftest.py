import gc
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import ROOT, need

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries that are imported by now hold no garbage, and are slow to search for it."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def data():
    """Recordings made by others, which the repository cannot hold."""
    folder = os.environ.get("RXPIPE_TEST_DATA")
    if not folder:
        pytest.skip("RXPIPE_TEST_DATA does not name the folder of third-party recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def driver():
    """Build the simulated radio, and let SoapySDR find it."""
    built = shutil.which("make") and subprocess.run(
        ["make", "driver"], cwd=ROOT, capture_output=True
    )
    need(built and not built.returncode, "a C++ compiler and libsoapysdr-dev for `make driver`")
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(ROOT / "build/soapy")
