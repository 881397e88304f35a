"""What the service has answered: for Prometheus, and for the dashboard."""

import threading
from collections import Counter as Tally
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from dailyopf.run.announce import redraw, warn_on_error
from dailyopf.service.answers import Answer
from dailyopf.service.follower import Follower
from dailyopf.service.jobs import Job
from dailyopf.service.schema import Health
from dailyopf.store import records
from dailyopf.store.clock import in_zone
from opfcore.problem.status import WITHOUT_SOLVER

_SECONDS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 20, 60)


class Metrics(Collector):
    """The counts since the service started."""

    def __init__(self, follower: Follower) -> None:
        self._follower, self.registry = follower, CollectorRegistry()
        self.health: Callable[[], Health] = follower.health
        ours: dict[str, Any] = {"namespace": "dailyopf", "registry": self.registry}
        labels = ["model", "version", "status"]
        self._snapshots = Counter("snapshots", "Snapshots answered.", labels, **ours)
        self._checked = Counter(
            "checked_snapshots",
            "Snapshots checked against contingencies.",
            ["model", "version", "secure"],
            **ours,
        )
        self.requests = Counter("requests", "Requests for a dispatch.", ["code"], **ours)
        self.under_way = Gauge("requests_under_way", "Being read, answered or sent.", **ours)
        self.seconds = Histogram(
            "request_seconds", "From a request to its answer.", buckets=_SECONDS, **ours
        )
        self.batches = Histogram(
            "batch_requests", "Requests that shared a batch.", buckets=(1, 2, 4, 8, 16), **ours
        )
        ProcessCollector(registry=self.registry)
        self.registry.register(self)
        self._unsaved: Tally[tuple[str, date, bool]] = Tally()  # by whether the solver was needed
        self._lock = threading.Lock()

    def collect(self) -> Iterator[Metric]:
        """Yield the gauges of the service's health."""
        health = self.health()
        yield GaugeMetricFamily(
            "dailyopf_degraded", "1 if /health has problems.", bool(health.problems)
        )
        serving = GaugeMetricFamily(
            "dailyopf_serving_version", "The champion in use.", labels=["model"]
        )
        for name, model in health.models.items():
            if model.champion:
                serving.add_metric([name], model.champion)
        yield serving

    def count(self, jobs: Sequence[Job], answer: Answer) -> None:
        """Count the snapshots of one part of a request."""
        first = min(job.rows[0] for job in jobs)
        for job in jobs:
            entry, rows = job.loaded.entry, job.rows - first
            statuses = answer["status"][rows]
            for status, count in Tally(statuses.tolist()).items():
                self._snapshots.labels(entry.model, entry.version, status).inc(count)
            if job.options.security:
                for secure, count in Tally(answer["secure"][rows].tolist()).items():
                    self._checked.labels(entry.model, entry.version, str(secure).lower()).inc(count)
            if _tests_the_model(job):
                today = in_zone(datetime.now(UTC), job.loaded.timezone).date()
                with self._lock:
                    needed = ~np.isin(statuses, WITHOUT_SOLVER)
                    self._unsaved.update((entry.model, today, one) for one in needed.tolist())

    def save(self) -> bool:
        """Add to the home's counts for the day, and redraw. Return whether there was any to add."""
        with self._lock:
            counts, self._unsaved = self._unsaved, Tally()
        if not counts:
            return False
        home = self._follower.home
        with warn_on_error("The day's counts were not stored"), home.lock("served"):
            for model, day in sorted({key[:2] for key in counts}):
                needed, rest = counts[model, day, True], counts[model, day, False]
                if (before := records.read_served(home, model)) and before.day == day:
                    needed += before.needed_solver
                    rest += before.snapshots - before.needed_solver
                total = {"snapshots": needed + rest, "needed_solver": needed}
                records.write(home, records.Served(model=model, day=day, **total))
        redraw(home)
        return True


def _tests_the_model(job: Job) -> bool:
    """With prices, or for outages that it never learned, even a good model needs the solver."""
    security = job.options.security
    unlearned = security and security.secure and not job.loaded.on_case.is_trained_for(security)
    return not (job.raw or job.options.prices or unlearned)
