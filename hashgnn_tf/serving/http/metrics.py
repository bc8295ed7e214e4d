"""What the server tells Prometheus."""

import functools
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hashgnn_tf.serving.http.live import LiveModel

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_BUCKETS_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10)


class Metrics(Collector):
    def __init__(self, live: LiveModel) -> None:
        self._live, self._registry = live, CollectorRegistry()
        seconds = Histogram(
            "hashgnn_request_seconds",
            "Predict requests, from their headers to their reply.",
            ["signature", "status"],
            buckets=_BUCKETS_SECONDS,
            registry=self._registry,
        )
        self._seconds = functools.cache(seconds.labels)
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def observe(self, signature: str, status: int, seconds: float) -> None:
        self._seconds(signature, status).observe(seconds)

    def collect(self) -> Iterator[Metric]:
        version = self._live.served.version if self._live.served else 0
        yield GaugeMetricFamily("hashgnn_model_version", "0 until one has loaded.", version)
        yield CounterMetricFamily(
            "hashgnn_failed_loads", "New models that were refused.", self._live.failed_loads
        )

    def text(self) -> bytes:
        return generate_latest(self._registry)
