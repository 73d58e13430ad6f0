import gc
import os

import pytest

# The matrices are small, and threads only fight with the other test workers.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_collection_finish():
    gc.freeze()  # or every collection walks through all the imported libraries


@pytest.fixture
def own_registries(monkeypatch):
    """What the test adds to the methods, criteria, covariances and checks is gone afterwards."""
    # Imported here, since NumPy must not load before the variables above are set.
    from grouppanel.checks.assessment import CHECKS
    from grouppanel.grouping.registry import CRITERIA, METHODS
    from grouppanel.inference.covariance.registry import COVARIANCES

    for registry in (METHODS, CRITERIA, COVARIANCES, CHECKS):
        monkeypatch.setattr(registry, "entries", dict(registry.entries))
