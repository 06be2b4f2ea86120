"""The time of every admin screen and report."""

import math
import sys
from collections.abc import Iterator
from statistics import median
from time import perf_counter

import requests

from benchmarks import workload
from benchmarks.installations import Installation, Installations
from benchmarks.results import Result, at_most, under

TRIES = 5
# A path that has taken this long is not tried again.
PATIENCE_MS = 5000
LIMIT_MS = 300
SCREENS = """
    / /models/ /models/edit/?model=openai/gpt-4o /spend/ /spend/?q=u001 /spend/user/?user={user}
    /spend/?q=u0 /spend/?sort=-chats /spend/?page=150 /spend/csv/
    /calls/ /calls/{call}/ /limits/ /limits/users/ /limits/groups/ /limits/agents/ /rules/
    /rules/{rule}/ /rules/log/ /budgets/ /notifications/ /routing/ /requests/ /statements/
    /people/ /groups/ /keys/ /history/ /audit/ /settings/
"""
# The last of the usage reports has no rollups, and so reads every call in its range.
REPORTS = """
    /reports/usage /reports/usage?group_by=day /reports/usage?group_by=user
    /reports/usage?group_by=model /reports/usage?group_by=provider /reports/usage?group_by=group
    /reports/usage?group_by=agent /reports/usage?group_by=source /reports/usage?group_by=customer
    /reports/usage?group_by=tag:env /reports/usage?group_by=chat
    /reports/usage?group_by=model&user={user} /reports/usage?group_by=day&model=gpt-4o
    /reports/usage?group_by=user&model=gpt-4o /reports/usage?group_by=customer&source=agent
    /budgets /models /enforcement-events
"""


def screens(installations: Installations) -> Iterator[Result]:
    with installations.running("1m") as on:
        times = _times_ms(on)
    with installations.running("10m") as on:
        large = _times_ms(on)
    for path, milliseconds in times.items():
        print(f"{milliseconds:8.0f} {large[path]:8.0f} ms  {path}", file=sys.stderr)
    for kind, prefix in (("screen", "/admin"), ("report", "/api")):
        paths = sorted((p for p in times if p.startswith(prefix)), key=times.__getitem__)
        # Each that misses, and the slowest of those that don't.
        within = [path for path in paths if times[path] < LIMIT_MS and large[path] <= 3 * LIMIT_MS]
        for path in within[-1:] + [path for path in paths if path not in within]:
            name = f"Slowest of {len(within)} {kind}s" if path in within else kind.title()
            yield under(f"{name} at 1,000,000 calls: `{path}`", times[path], "ms", LIMIT_MS)
        for path in _grown_most(paths, times, large):
            what = f"`{path}` at 10,000,000 calls / at 1,000,000"
            yield at_most(what, large[path], times[path], "ms", 3)


def _grown_most(paths: list[str], times: dict[str, float], large: dict[str, float]) -> list[str]:
    """Each that misses, and the one that grew most of those that don't."""
    by_growth = sorted(paths, key=lambda path: large[path] / times[path])
    within = [path for path in by_growth if large[path] <= 3 * times[path]]
    return by_growth[max(len(within) - 1, 0) :]


def _times_ms(on: Installation) -> dict[str, float]:
    paths = [f"/admin{each}" for each in SCREENS.split()] + [f"/api/v1{r}" for r in REPORTS.split()]
    with requests.Session() as session:
        session.trust_env = False
        session.headers["Authorization"] = f"Bearer {on.key}"
        session.get(on.sign_in).raise_for_status()

        def time_ms(path: str) -> float:
            url = on.server.url + path.format(user=workload.USERS[7], call=on.call, rule=on.rule)
            started = perf_counter()
            status = session.get(url, allow_redirects=False).status_code
            if status == 503:  # The server gave up on it.
                return math.inf
            if status != 200:
                raise RuntimeError(f"{path} answered {status}.")
            return 1000 * (perf_counter() - started)

        def median_ms(path: str) -> float:
            times = [time_ms(path)]
            while len(times) < TRIES and sum(times) < PATIENCE_MS:
                times.append(time_ms(path))
            return median(times)

        return {path: median_ms(path) for path in paths}
