import os

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# For the processes that share the tests, whose BLAS threads would only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30
)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def client():
    """Two worker processes on this machine."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Any free port, so that another cluster on this machine is no obstacle.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
