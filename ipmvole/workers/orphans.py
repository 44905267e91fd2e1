"""End a worker process whose run was killed, and so could not end it."""

import multiprocessing
import os
import sys
import threading
import time

_SECONDS_BETWEEN_CHECKS = 0.2


def end_with_parent(parent: int) -> None:
    """In a new worker, start a thread that ends it once the process with this id is gone."""
    threading.Thread(target=_wait_and_exit, args=(parent,), daemon=True).start()


def _wait_and_exit(parent: int) -> None:
    if sys.platform == "win32" and (process := multiprocessing.parent_process()):
        process.join()
    else:
        # Elsewhere an orphan is given another parent.
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_CHECKS)
    os._exit(1)
