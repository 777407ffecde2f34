"""From what size a job gains from a Dask cluster, on simulated windows.

    python -m benchmarks.cluster

The cluster is two worker processes on this machine, so the most that it can gain is a factor of 2.
"""

import time
from functools import partial

import sdstream
from benchmarks.tables import print_table
from sdstream.simulation import machine_windows
from tests.cluster import local_cluster

WORKERS = 2


def seconds(job, **where):
    started = time.perf_counter()
    job(**where)
    return time.perf_counter() - started


def main():
    X, y = machine_windows(60_000, seed=0)
    X = X.astype("float32")
    model = sdstream.fit(X[:300], y[:300])

    def predict(count, **where):
        model.predict(X[:count], **where)

    def fit(count, **settings):
        sdstream.fit(X[:count], y[:count], **settings)

    jobs = [
        ("predict", predict, [1_000, 4_000, 15_000, 60_000]),
        ("fit", fit, [300, 3_000, 12_000]),
        ("fit, size 256", partial(fit, size=256), [60_000]),
        ("tune classic", partial(fit, method="classic"), [100, 500, 1_500]),
    ]
    rows = []
    with local_cluster(WORKERS) as cluster:
        places = [{}, {"threads": WORKERS}, {"scheduler": cluster.scheduler_address}]
        for where in places:  # every process loads its kernels
            predict(10_000, **where)
            fit(500, method="classic", **where)
        for name, job, counts in jobs:
            for count in counts:
                alone, threads, dask = (seconds(partial(job, count), **where) for where in places)
                times = [f"{each:.2f}" for each in (alone, threads, dask)]
                rows.append([name, f"{count:,}", *times, f"{alone / dask:.2f}×"])
    header = ["job", "windows", "1 thread, s", f"{WORKERS} threads, s", f"{WORKERS} workers, s"]
    print_table([*header, "workers against 1 thread"], rows)


if __name__ == "__main__":
    main()
