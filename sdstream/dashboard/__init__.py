"""The live page and Prometheus metrics: an ordinary client of the gateway."""
