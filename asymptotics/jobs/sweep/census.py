"""Watching a Dask cluster's workers, so that a sweep never waits for them in silence."""

import logging
from typing import Any

log = logging.getLogger(__name__)


class Census:
    """Called now and then, it counts the cluster's threads, and says what has gone wrong since the last call.

    Nothing here stops a sweep: workers may yet join, and two versions of Dask may get on.
    """

    def __init__(self, client: Any) -> None:
        from distributed import __version__

        self._client, self._version = client, __version__
        self._workers: set[str] | None = None
        self._departure = self._last_departure()
        self._other_versions: set[str] = set()

    def __call__(self) -> int:
        threads = self._client.nthreads()
        if threads.keys() - (self._workers or set()):
            self._check_versions()
        if not threads:
            self._explain_wait()
        self._workers = set(threads)
        return sum(threads.values())

    def _check_versions(self) -> None:
        for address, about in self._client.get_versions()["workers"].items():
            version = about["packages"]["distributed"]
            if version != self._version and version not in self._other_versions:
                self._other_versions.add(version)
                log.warning(
                    "The worker at %s has Dask %s, not %s, and may fail; install one version everywhere.",
                    address,
                    version,
                    self._version,
                )

    def _explain_wait(self) -> None:
        # A worker with another version of Dask dies of its first task, so it may never have been counted.
        before, self._departure = self._departure, self._last_departure()
        if self._workers or self._departure != before:
            log.warning(
                "The cluster has lost its last worker, so the sweep waits for another; what is finished is "
                "kept. A worker's log says why it stopped; one cause is a version of Dask other than %s.",
                self._version,
            )
        elif self._workers is None:
            log.warning("Waiting for a worker with Dask %s to join the cluster.", self._version)

    def _last_departure(self) -> float | None:
        events = self._client.get_events("all")
        left = (
            at for at, event in events if isinstance(event, dict) and event.get("action") == "remove-worker"
        )
        return max(left, default=None)
