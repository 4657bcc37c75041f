"""Data in numbered shards, which stay in memory between jobs: on a Dask cluster's workers, or here.

Shards come from a source that outlives this process. One that is lost with its worker is loaded
again, and the job at hand runs on it here.
"""

import math
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from loky import cpu_count

from ..logs import describe, log
from .cluster import Cluster
from .pools import wait_for

_Shard = TypeVar("_Shard")
_Result = TypeVar("_Result")

# A thread for fewer shards costs more than it saves.
_SHARDS_A_THREAD = 4
# Lost shards are loaded so many at a time, since they may not all fit in this machine's memory.
_RELOADED_AT_ONCE = 16


@dataclass(frozen=True)
class Source(Generic[_Shard]):
    """Each shard's version, which rises when it changes, and how to load it, by its number."""

    versions: Mapping[int, int]
    load: Callable[[int], _Shard]


class _Kept(NamedTuple):
    """The shard itself if `worker` is `None`, and otherwise a handle to it."""

    version: int
    worker: str | None
    shard: Any


class Shards(Generic[_Shard]):
    """Spreads the shards evenly over the cluster's workers, or keeps them here if it has none."""

    def __init__(self, cluster: Cluster | None) -> None:
        self._cluster = cluster
        self._kept: dict[int, _Kept] = {}
        self._lock = threading.Lock()
        self._cores = cpu_count()
        self._threads = ThreadPoolExecutor(self._cores, "gainmarket-shards")

    def refresh(self, source: Source[_Shard], checkpoint: Callable[[], None]) -> None:
        """Load each shard that has changed, is lost, or belongs on another worker."""
        with self._lock:
            workers = sorted(self._cluster.workers()) if self._cluster else []
            share = math.ceil(len(source.versions) / max(len(workers), 1))
            counts = Counter(dict.fromkeys(workers, 0))
            missing = []
            for number, version in sorted(source.versions.items()):
                kept = self._kept.get(number)
                if kept and kept.version >= version and self._may_stay(kept, counts, share):
                    counts.update([kept.worker] if kept.worker else [])
                else:
                    missing.append(number)
            for number in missing:
                checkpoint()
                self._kept[number] = self._place(source, number, counts)

    def run(
        self,
        job: Callable[..., _Result],
        source: Source[_Shard],
        checkpoint: Callable[[], None],
    ) -> list[_Result]:
        """`job(*shards)` for some parts that cover all the shards. It must pickle."""
        self.refresh(source, checkpoint)
        by_worker: defaultdict[str | None, dict[int, Any]] = defaultdict(dict)
        for number in source.versions:
            kept = self._kept[number]
            by_worker[kept.worker][number] = kept.shard
        here = list(by_worker.pop(None, {}).values())
        results = self._run_here(job, here) if here else []
        if self._cluster:
            parts = list(by_worker.values())
            results += self._run_on_cluster(self._cluster, job, parts, source, checkpoint)
        return results

    def close(self) -> None:
        self._threads.shutdown()

    def _may_stay(self, kept: _Kept, counts: Counter[str], share: int) -> bool:
        if kept.worker is None or self._cluster is None:
            return not counts
        has_room = kept.worker in counts and counts[kept.worker] < share
        return has_room and self._cluster.has(kept.shard)

    def _place(self, source: Source[_Shard], number: int, counts: Counter[str]) -> _Kept:
        version = source.versions[number]
        kept = self._kept.get(number)
        if kept and kept.worker is None and kept.version >= version:
            version, _, shard = kept
        else:
            shard = source.load(number)
        while self._cluster and counts and self._cluster.size():
            worker = min(counts, key=counts.__getitem__)
            if (handle := self._cluster.keep(shard, worker)) is not None:
                counts[worker] += 1
                return _Kept(version, worker, handle)
            del counts[worker]
        return _Kept(version, None, shard)

    def _run_here(self, job: Callable[..., _Result], shards: Sequence[_Shard]) -> list[_Result]:
        threads = max(1, min(self._cores, len(shards) // _SHARDS_A_THREAD))
        others = [self._threads.submit(job, *shards[n::threads]) for n in range(1, threads)]
        return [job(*shards[::threads]), *(future.result() for future in others)]

    def _run_on_cluster(
        self,
        cluster: Cluster,
        job: Callable[..., _Result],
        parts: Sequence[Mapping[int, Any]],
        source: Source[_Shard],
        checkpoint: Callable[[], None],
    ) -> Iterator[_Result]:
        futures = [cluster.submit(job, *handles.values()) for handles in parts]
        try:
            for future, handles in zip(futures, parts, strict=True):
                if future and wait_for(future, cluster, checkpoint):
                    if (error := future.exception()) is None:
                        yield future.result()
                        continue
                    log.warning("shards lost; running their job here", **describe(error))
                numbers = list(handles)
                for start in range(0, len(numbers), _RELOADED_AT_ONCE):
                    checkpoint()
                    some = numbers[start : start + _RELOADED_AT_ONCE]
                    yield from self._run_here(job, [source.load(number) for number in some])
        finally:
            for future in filter(None, futures):
                future.cancel()
