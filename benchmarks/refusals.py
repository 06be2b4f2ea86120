"""What it costs to refuse input past each stated limit, beside accepting the largest body."""

import json
import tempfile
from collections.abc import Iterator
from time import perf_counter

from benchmarks.installations import Installations
from benchmarks.peaks import peak_mb, reset_peak
from benchmarks.results import Result, for_the_record
from tests.support.excesses import CALL, MB, Excess, excesses
from tests.support.server import Server


def refusals(installations: Installations) -> Iterator[Result]:
    response = {"usage": {"prompt_tokens": 1}, "text": "x" * (16 * MB // 1000 - 200)}
    batch = {"calls": [CALL | {"tokens": None, "response": response}] * 1000}
    largest = Excess("/api/v1/usage/batch", json.dumps(batch).encode(), 200, '"status":201')
    requests = {"Accepting a 16 MB batch": largest} | {
        f"Refusing {name}": excess for name, excess in excesses().items()
    }
    with tempfile.TemporaryDirectory() as folder, Server(folder, from_scratch=True) as server:
        for name, request in requests.items():
            milliseconds, growth_mb = _cost(server, request)
            yield for_the_record(name, milliseconds, f"ms, {growth_mb:,.0f} MB")


def _cost(server: Server, request: Excess) -> tuple[float, float]:
    """The time, and how far the web process's peak memory rose above what it had."""
    server.org.post("/usage", CALL)
    [web] = server.children("web")
    reset_peak(web.pid)
    before_mb, started = peak_mb(web.pid), perf_counter()
    response = request.send(server, server.org.meter_key)
    milliseconds = 1000 * (perf_counter() - started)
    if response.status_code != request.status or request.cause not in response.text:
        raise RuntimeError(f"{request.path} answered {response.status_code}: {response.text[:300]}")
    return milliseconds, peak_mb(web.pid) - before_mb
