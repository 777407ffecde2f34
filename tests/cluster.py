"""A Dask cluster for tests and benchmarks."""

import logging

import distributed


def local_cluster(workers):
    """Worker processes that listen on loopback only, without a dashboard."""
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health checks: any free port
        silence_logs=logging.CRITICAL,
    )
