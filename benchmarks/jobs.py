"""Work over a whole ledger or over every organization."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from time import perf_counter, sleep

from benchmarks import traffic, workload
from benchmarks.installations import Installation, Installations
from benchmarks.load import Tally, drive
from benchmarks.results import Result, at_least, for_the_record, under


def passes(installations: Installations) -> Iterator[Result]:
    rule = workload.rule("cost", "month", "user", provider="anthropic") | {"limit": 1}
    rule["warning"] = None
    today = datetime.now(UTC).date()
    backtest = {"rule": rule, "from": str(today.replace(day=1)), "to": str(today)}
    price = {"models": {workload.SINGLE_MODEL: {"price": {"input": 4, "output": 20}}}}
    with installations.running("1m-one-model") as on:
        jobs: dict[str, Callable[[], object]] = {
            "Backtest": lambda: on.request("POST", "/backtests", json=backtest),
            "Back-fill": lambda: _finish(on, {"rules": {"new": rule | {"limit": workload.AMPLE}}}),
            "Repricing": lambda: _finish(on, price),
        }
        [quiet] = traffic.compare((on, traffic.check()))
        for name, job in jobs.items():
            busy = _checks_during(on, job)
            yield under(f"{name} of {on.calls:,} calls, under full load", busy.seconds, "s", 60)
            yield at_least(
                f"Checks meanwhile / before ({name.lower()})", busy.rate, quiet.rate, 0.5
            )
    with installations.running("1m-one-model") as on:
        busy = _checks_during(on, lambda: on.server.run("fill", "rewrite"))
        yield for_the_record("A bare `UPDATE` of those calls, under full load", busy.seconds, "s")


def sweep(installations: Installations) -> Iterator[Result]:
    with installations.copy_of("organizations") as server:
        started = perf_counter()
        server.run("sweep")
        yield under("`spendctl sweep` of 1,000 organizations", perf_counter() - started, "s", 10)


def _checks_during(on: Installation, job: Callable[[], object]) -> Tally:
    checks = traffic.check()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(job)
        tally = drive(on.server.port, on.key, checks, lambda _: running.done(), Tally())
    running.result()
    return tally


def _finish(on: Installation, patch: workload.Document) -> None:
    pending = on.configure(patch)["pending"]
    while pending:
        sleep(0.5)
        pending = on.configure({})["pending"]
