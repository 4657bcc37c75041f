"""Prometheus metrics. No label names an account or a stream."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gainmarket.errors import UnavailableError
from gainmarket.shared.money import MILLION

from ..market.market import Market

# In seconds, from a balance's latency up to the default limit on an order.
_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120, 600)


class Metrics(Collector):
    """Counts this server's calls, and reads the market's figures when it is scraped."""

    def __init__(self, market: Market) -> None:
        self._market = market
        # Once it knows each collector's names, a scrape of `serving` alone makes no query.
        registry = CollectorRegistry(auto_describe=True)
        self.registry = registry
        self._calls = Counter(
            "gainmarket_calls", "Calls, by outcome.", ["method", "code"], registry=registry
        )
        self._seconds = Histogram(
            "gainmarket_call_seconds", "Latency.", ["method"], buckets=_BUCKETS, registry=registry
        )
        self.serving = Gauge("gainmarket_serving", "As the health service.", registry=registry)
        ProcessCollector(registry=registry)
        registry.register(self)

    def observe_call(self, method: str, code: str, seconds: float) -> None:
        self._calls.labels(method, code).inc()
        self._seconds.labels(method).observe(seconds)

    def collect(self) -> Iterator[Metric]:
        """The whole market's figures, read from the database, and so alike on every replica.

        Only the time under the money lock, and the failing jobs, are this server's own.
        """
        held = self._market.database.money_lock_seconds
        yield CounterMetricFamily("gainmarket_money_lock_seconds", "Time under the lock.", held)
        failing = GaugeMetricFamily("gainmarket_failing", "1 if the job fails.", labels=["work"])
        for job, cause in self._market.jobs.failures().items():
            failing.add_metric([job], cause is not None)
        yield failing
        try:
            status = self._market.status()
        except UnavailableError:
            status = None
        yield GaugeMetricFamily("gainmarket_database_up", "1 if it answers.", status is not None)
        if status is None:
            return
        yield CounterMetricFamily("gainmarket_orders", "Orders completed.", status.orders)
        yield CounterMetricFamily("gainmarket_revenue", "Money paid.", status.revenue / MILLION)
        yield GaugeMetricFamily("gainmarket_price", "The median offer.", status.price / MILLION)
        yield GaugeMetricFamily("gainmarket_streams", "Streams on sale.", status.streams)
        yield GaugeMetricFamily("gainmarket_queue_depth", "Orders to divide.", status.pending)
        yield GaugeMetricFamily("gainmarket_set_aside", "Failed divisions.", len(status.set_aside))
