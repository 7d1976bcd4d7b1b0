"""Where tasks run: on this machine's threads, or on Dask, which reruns those of a lost worker."""

import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

import fluidq
from fluidq.errors import InputError
from fluidq.support.messages import quote
from fluidq.support.threads import Map, thread_count, thread_pool

if TYPE_CHECKING:
    from distributed import Future

# A scheduler that has not answered within this time is taken not to be there.
_CONNECT_SECONDS = 4
# While a result is awaited, the scheduler and its workers are checked this often.
_POLL_SECONDS = 1
# How long a scheduler may be without workers: enough to start or restart one.
WORKERLESS_SECONDS = 60


@contextmanager
def workers(jobs: int | None, scheduler: str | None = None) -> Iterator[Map]:
    """Yield an ordered `map`. Its results do not depend on where the tasks run.

    Linear algebra is held to one thread for that reason: more would change the order of its sums.
    """
    threads = thread_count(jobs)
    with threadpool_limits(1):
        if scheduler is not None:
            cluster = _Cluster(scheduler)
            with closing(cluster.client):
                yield cluster.map
        elif threads == 1:
            yield map
        else:
            with thread_pool(threads) as pool_map:
                yield pool_map


class _Cluster:
    """A connection to a scheduler whose workers have this version of fluidq."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                f'a scheduler needs Dask, which does not load: {error}. Install "fluidq[dask]".'
            ) from None
        self.name = f"the Dask scheduler at {quote(address)}"
        no_address = InputError(
            f"{quote(address)} is not a scheduler's address. "
            "Give the one that `dask scheduler` prints."
        )
        if not isinstance(address, str) or not address.strip():
            raise no_address  # Dask would start a cluster of its own
        try:
            self.client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError):
            raise no_address from None
        except OSError:
            raise InputError(
                f"{self.name} does not answer. Start one with `dask scheduler`, "
                "and give the address that it prints."
            ) from None

    def map(self, task: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """As the built-in `map`. A task's error is raised here, as it would be with threads."""
        calls = [pickle.dumps(_Call(pickle.dumps((task, item)))) for item in items]
        with warnings.catch_warnings():
            # Dask advises scattering instead, but scattered data is lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self.client.map(pickle.loads, calls, pure=False)
        for future in futures:
            yield pickle.loads(self._result(future))

    def _result(self, future: "Future") -> bytes:
        """Wait for a task, and tell a fault of the cluster from an error of the task."""
        from distributed import KilledWorker

        try:
            return self._wait_for(future)
        except _TaskError as failure:
            raise failure.args[0] from failure
        except KilledWorker:
            raise OSError(f"the workers of {self.name} keep dying. Check their memory.") from None
        except (OSError, CancelledError):
            raise OSError(f"lost {self.name}. Start it again, and run again.") from None
        except ImportError as error:
            raise InputError(
                f"{self.name} could not run a task: {quote(str(error))}. "
                f"Install fluidq {fluidq.__version__} for its workers."
            ) from None

    def _wait_for(self, future: "Future") -> bytes:
        worker_last_seen = time.monotonic()
        while True:
            with suppress(TimeoutError):
                return future.result(_POLL_SECONDS)
            if self.client.status != "running":
                raise ConnectionError
            if self.client.nthreads():
                worker_last_seen = time.monotonic()
            elif time.monotonic() - worker_last_seen > WORKERLESS_SECONDS:
                raise InputError(
                    f"{self.name} has had no worker for {WORKERLESS_SECONDS} seconds. "
                    "Start some with `dask worker ADDRESS`, and run again."
                )


class _Call:
    """A pickled task and its item. Unpickling this object runs the task.

    Dask thus handles only bytes and `pickle.loads`. So the scheduler needs no fluidq, and a worker
    without it fails with a plain `ImportError`.
    """

    def __init__(self, task_and_item: bytes) -> None:
        self._task_and_item = task_and_item

    def __reduce__(self) -> tuple[Callable[[bytes, str], bytes], tuple[bytes, str]]:
        return _run, (self._task_and_item, fluidq.__version__)


class _TaskError(Exception):
    """Carries a task's error back from a worker, so that it is not taken for one of Dask's."""


def _run(task_and_item: bytes, version: str) -> bytes:
    """Run a task on a worker, and return its pickled result."""
    if version != fluidq.__version__:
        raise ImportError(f"a worker has fluidq {fluidq.__version__}")
    try:
        task, item = pickle.loads(task_and_item)
        threadpool_limits(1)  # never lifted, since the worker's other tasks may still be running
        return pickle.dumps(task(item))
    except ImportError:
        raise
    except Exception as error:
        raise _TaskError(error) from error
