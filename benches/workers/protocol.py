"""How a suite calls a worker: a JSON request a line in, and a reply a line out.

A worker runs the suite's peers, and keeps its own time. See `src/harness/worker.rs`.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from typing import TypeVar

import pyarrow as pa

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[float, T]:
    """The milliseconds that `work` takes, and its result."""
    start = time.perf_counter()
    result = work()
    return (time.perf_counter() - start) * 1e3, result


def save(rows: pa.Table, path: str) -> None:
    """Hands rows to the suite as an Arrow stream, which keeps their types."""
    with pa.ipc.new_stream(path, rows.schema) as writer:
        writer.write_table(rows)


def serve(worker: object) -> None:
    """Calls the methods of `worker` as asked, until the input ends."""
    # Whatever a library prints goes to standard error, and not among the replies.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    for line in sys.stdin:
        request = json.loads(line)
        try:
            reply = {"value": getattr(worker, request["method"])(**request["arguments"])}
        except Exception as error:  # The suite reports it and goes on.
            reply = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(reply), file=replies, flush=True)
