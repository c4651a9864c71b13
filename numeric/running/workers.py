"""Worker processes that leave Ctrl-C to their parent, and do not outlive it."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import current_process, get_context, parent_process

from derive.errors import InputError

# Windows waits on at most 63 handles, and the pool needs two for itself.
_MOST_ON_WINDOWS = 61
# The exit status by which a worker tells its parent that the script has no main guard.
_UNGUARDED = 86


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(prepare: Callable[[], None] | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The parent waits for the exit, at which collecting all that SymPy has cached takes seconds.
    atexit.register(gc.freeze)

    def follow_parent() -> None:
        if (parent := parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    if prepare is not None:
        prepare()


def _script() -> str | None:
    return getattr(sys.modules["__main__"], "__file__", None)


@contextmanager
def worker_pool(jobs: int, prepare: Callable[[], None] | None = None) -> Iterator[ProcessPoolExecutor]:
    """Processes and not threads, because python-flint's precision is global. Each gets one BLAS thread.

    `prepare` runs in each as it starts, which is when shared memory can be handed over.
    """
    # The flag is set while a worker imports the user's script, which is thus asking for workers again.
    if getattr(current_process(), "_inheriting", False):
        os._exit(_UNGUARDED)
    if _script() == "<stdin>":
        raise InputError("workers cannot import a script from standard input. Save it in a file, or use jobs=1.")
    if sys.platform == "win32":
        jobs = min(jobs, _MOST_ON_WINDOWS)
    before = os.environ.get("OPENBLAS_NUM_THREADS")
    os.environ["OPENBLAS_NUM_THREADS"] = before or "1"
    pool = ProcessPoolExecutor(jobs, get_context("spawn"), _start, (prepare,))
    try:
        yield pool
    except BaseException as error:
        workers = list((pool._processes or {}).values())
        for worker in workers:
            worker.terminate()
        pool.shutdown(cancel_futures=True)
        if isinstance(error, BrokenExecutor) and any(worker.exitcode == _UNGUARDED for worker in workers):
            raise InputError(
                f"each worker imports {_script() or 'your script'}, which then asks for workers again. "
                'Put its work under `if __name__ == "__main__":`, or use jobs=1.'
            ) from None
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        if before is None:
            del os.environ["OPENBLAS_NUM_THREADS"]
