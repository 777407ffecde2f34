"""The anomaly score: what is measured of a window, and what it is compared with."""
