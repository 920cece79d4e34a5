import os

import pytest
from hypothesis import HealthCheck, settings

# Seeded, so that a failure repeats; no deadline, since a first call compiles.
settings.register_profile(
    "restock",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("restock")


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    os.environ["RESTOCK_CACHE"] = str(tmp_path_factory.mktemp("cache"))
