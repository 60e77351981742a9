"""Run many fits, on this machine's cores or on a Dask cluster. One that fails does not stop the rest."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

import loky

from pilchard.errors import bad_option

log = logging.getLogger("pilchard")

CONNECT_SECONDS = 15
# One process for each core. Dask's "--nworkers auto" would override the number of threads.
WORKER_OPTIONS = "--nworkers=-1 --nthreads 1"

# Takes a function and its tasks by name. Gives each name with its result or exception, as they finish.
type Pool = Callable[[Callable[[Any], Any], Mapping[str, Any]], Iterator[tuple[str, Any]]]


@contextmanager
def open_pool(scheduler: str | None, workers: int | None) -> Iterator[Pool]:
    if workers is not None and (workers < 1 or scheduler):
        raise bad_option("workers", "counts local processes. Give 1 or more, and no scheduler.")
    with _cluster(scheduler) if scheduler else _local(workers or loky.cpu_count()) as pool:
        yield pool


@contextmanager
def _local(workers: int) -> Iterator[Pool]:
    """Each process is a pool of its own, so that one killed for its memory takes no other fit with it."""
    # Loky restarts a worker between fits, to free memory.
    warnings.filterwarnings("ignore", "A worker was restarted", module="loky")
    processes = [loky.ProcessPoolExecutor(1) for _ in range(workers)]
    idle: SimpleQueue[int] = SimpleQueue()
    for number in range(workers):
        idle.put(number)

    def attempt(function: Callable[[Any], Any], task: Any) -> Any:
        number = idle.get()
        try:
            return processes[number].submit(function, task).result()
        except loky.BrokenProcessPool:
            processes[number] = loky.ProcessPoolExecutor(1)
            return RuntimeError("its process died, perhaps for lack of memory")
        except Exception as error:
            return error
        finally:
            idle.put(number)

    def run(function: Callable[[Any], Any], tasks: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        names = {threads.submit(attempt, function, task): name for name, task in tasks.items()}
        for future in as_completed(names):
            yield names.pop(future), future.result()

    threads = ThreadPoolExecutor(workers)
    try:
        yield run
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for process in processes:
            process.shutdown(kill_workers=True)


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        import distributed
    except ImportError:
        raise bad_option("scheduler", "needs Dask. Install Pilchard's extra `cluster`.") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        problem = f"no Dask scheduler answers at {address} ({error})."
        raise bad_option("scheduler", f"{problem} Start one with: dask scheduler") from None
    command, warned = f"dask worker {address} {WORKER_OPTIONS}", False

    def check_threads() -> None:
        nonlocal warned
        if not warned and sum(threads := client.nthreads().values()) > len(threads):
            warned = True
            log.warning(
                "The cluster has %d threads but runs one fit at a time in each worker process, and "
                "has only %d of those. To use every core, start the workers with: %s",
                sum(threads),
                len(threads),
                command,
            )

    def run(function: Callable[[Any], Any], tasks: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        if not client.nthreads():
            log.warning("Waiting for a worker. Start one for each core with: %s", command)
        check_threads()
        names = {client.submit(function, task, pure=False): name for name, task in tasks.items()}
        for future in distributed.as_completed(list(names), loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = error
            check_threads()  # workers may join at any time
            yield names.pop(future), result

    with client:
        yield run
