"""Independent jobs, run on local processes or on a Dask cluster."""

import collections
import contextlib
import functools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

import cloudpickle
import scipy.linalg  # noqa: F401  Its own BLAS must be loaded before it can be limited.
from threadpoolctl import threadpool_limits

from ris_env import registry
from ris_env.envs.registration import register_environments
from ris_env.errors import InputError, check_count

Job = TypeVar("Job")
Result = TypeVar("Result")

MAX_ATTEMPTS = 3
MAX_WORKERS = 1024
_PIPES_AT_ONCE = 61
"""Windows cannot wait for more."""
CONNECT_SECONDS = 10.0
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def run_jobs(
    function: Callable[[Job], Result],
    jobs: Iterable[Job],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield `(index, function(job))` as the jobs finish. Each job has one BLAS and torch thread.

    A job whose worker dies is run again. A job's own exception is raised here, and stops the rest.

    Args:
        function: Defined at the top level of a module, so that other processes can import it.
        workers: Local processes; all cores by default. With 1, the jobs run in this process.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
    """
    if scheduler is not None and workers is not None:
        raise InputError("give workers or scheduler, not both: a cluster has its own workers")
    count = _cores() if workers is None else check_count("workers", workers, 1, MAX_WORKERS)
    jobs = list(jobs)
    if (scheduler is not None or count > 1) and (own := registry.additions()):
        function = functools.partial(_with_additions, _packed(own), function)
    if scheduler is not None and jobs:
        return _on_dask(function, jobs, scheduler)
    if count > 1:
        return _on_processes(function, jobs, count)
    return ((index, _call(function, job)) for index, job in enumerate(jobs))


def _packed(additions: registry.Additions) -> bytes:
    """Cloudpickle takes along the functions of a script, a notebook or a plugin."""
    packed: dict[str, dict[str, bytes]] = {}
    for kind, parts in additions.items():
        for name, part in parts.items():
            # One that cannot travel matters only to a job that names it, and that job says so.
            with contextlib.suppress(pickle.PicklingError, TypeError, AttributeError):
                packed.setdefault(kind, {})[name] = cloudpickle.dumps(part)
    return pickle.dumps(packed)


def _with_additions(packed: bytes, function: Callable[[Job], Result], job: Job) -> Result:
    """A worker has not seen the user's registrations, so they travel with each job."""
    for kind, parts in pickle.loads(packed).items():
        for name, part in parts.items():
            with contextlib.suppress(AttributeError, ImportError):
                registry.install({kind: {name: pickle.loads(part)}})
    register_environments()
    return function(job)


def _cores() -> int:
    """The cores that this process may use, which under SLURM are fewer than the node has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Limit the libraries that are loaded, and through the environment those that load later."""
    with contextlib.ExitStack() as undo:
        for name in _THREAD_VARIABLES:
            if name in os.environ:
                undo.callback(os.environ.update, {name: os.environ[name]})
            else:
                undo.callback(os.environ.pop, name, None)
            os.environ[name] = "1"
        if (torch := sys.modules.get("torch")) is not None:
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        undo.enter_context(threadpool_limits(1))
        yield


def _call(function: Callable[[Job], Result], job: Job) -> Result:
    with _one_thread():
        return function(job)


def _serve(connection: Connection) -> None:
    """A worker's life. The parent handles Ctrl-C; if the parent is killed, the worker ends too."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        while connection.poll(None):
            try:
                connection.send((_call(*_receive(connection)), None))
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                connection.send((None, error))


def _receive(connection: Connection) -> Any:
    try:
        return connection.recv()
    except (AttributeError, ImportError) as error:
        raise _not_importable(error) from None


def _not_importable(error: Exception) -> InputError:
    return InputError(
        f"a worker cannot import a job's function ({error}); "
        "define it at the top level of a module, or use one worker"
    )


def _exit_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


class _Worker:
    """A process with a pipe of its own, so that its death costs only the job that it holds."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self.process.start()
        far_end.close()
        self.index: int | None = None

    def assign(self, index: int, function: Callable[[Job], Any], job: Job) -> None:
        self.index = index
        try:
            self.connection.send((function, job))
        except ConnectionError:
            pass  # The worker has died, and reading its answer will tell.
        except (AttributeError, pickle.PicklingError) as error:
            raise _not_importable(error) from None

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


def _first_to_answer(connections: list[Any]) -> Any:
    starts = range(0, len(connections), _PIPES_AT_ONCE)
    while True:
        for group in (connections[start : start + _PIPES_AT_ONCE] for start in starts):
            if ready := wait(group, timeout=None if len(starts) == 1 else 0.02):
                return ready[0]


def _on_processes(
    function: Callable[[Job], Result], jobs: list[Job], count: int
) -> Generator[tuple[int, Result], None, None]:
    waiting = collections.deque(range(len(jobs)))
    deaths: collections.Counter[int] = collections.Counter()
    pool: list[_Worker] = []
    try:
        while True:
            while len(pool) < min(count, len(jobs)) and waiting:
                pool.append(_Worker())
            for worker in pool:
                if worker.index is None and waiting:
                    worker.assign(waiting[0], function, jobs[waiting.popleft()])
            busy = {w.connection: (w, w.index) for w in pool if w.index is not None}
            if not busy:
                return
            worker, index = busy[_first_to_answer(list(busy))]
            try:
                result, error = worker.connection.recv()
            except (EOFError, OSError):
                worker.stop()
                pool.remove(worker)
                deaths[index] += 1
                if deaths[index] == MAX_ATTEMPTS:
                    raise InputError(
                        f"job {index} ended its worker {MAX_ATTEMPTS} times; memory may be short, "
                        "or a script lacks `if __name__ == '__main__':`; try one worker"
                    ) from None
                waiting.appendleft(index)
                continue
            if error is not None:
                raise error
            worker.index = None
            yield index, result
    finally:
        for worker in pool:
            worker.stop()


def _on_dask(
    function: Callable[[Job], Result], jobs: list[Job], address: str
) -> Generator[tuple[int, Result], None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'active-ris[dask]'") from None
    # Given no address, Dask would quietly start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address such as tcp://host:8786, not {address!r}")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        threads = max(client.nthreads().values(), default=0)
        if threads == 0:
            print(f"active-ris: waiting for workers to join {address}", file=sys.stderr)
        elif threads > 1:
            print("active-ris: CPU times need workers with --nthreads 1", file=sys.stderr)
        # Each job travels in a closure, or Dask would search its tuples and lists for tasks.
        indices = {
            client.submit(lambda job=job: _call(function, job), pure=False): index
            for index, job in enumerate(jobs)
        }
        for future in distributed.as_completed(indices, loop=client.loop):
            try:
                result = future.result()
            except distributed.KilledWorker:
                raise InputError(
                    f"job {indices[future]} kept ending its Dask worker; memory may be short"
                ) from None
            except distributed.CancelledError:
                raise InputError(f"lost the Dask scheduler at {address}; run again") from None
            yield indices[future], result
