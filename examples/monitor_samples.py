"""Watch a simulated sensor: raw samples go in, and labels follow for ranges of time.

sdstream serve --window 128
python monitor_samples.py tcp://127.0.0.1:5555 SECONDS
"""

import sys
import time
from collections import deque

import numpy as np

import sdstream
from sdstream.simulation import machine_windows

RATE = 1280  # samples a second, so that a tenth of a second is one window
LABELS_BEHIND = 10

began, awaiting_label = time.time(), deque()
with sdstream.Client(sys.argv[1]) as client:
    for tenth in range(10 * int(sys.argv[2])):
        (samples,), (condition,) = machine_windows(1, seed=tenth)
        times = began + (128 * tenth + np.arange(128)) / RATE
        # The client retries through a restart of the daemon, and no sample is counted twice.
        for result in client.samples(samples, stream="pump-3", times=times):
            if result.label not in (None, "normal"):
                print(f"{result.start - began:6.1f} s: {result.label} ({result.confidence:.2f})")
        awaiting_label.append((times[0], times[-1], condition))
        if len(awaiting_label) > LABELS_BEHIND:
            client.label_range(*awaiting_label.popleft(), stream="pump-3")
        time.sleep(0.1)
    print("labels learnt:", client.metrics().learner.labels)
