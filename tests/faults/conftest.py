from dataclasses import dataclass

import pytest


@dataclass(frozen=True)
class Effort:
    rounds: int
    calls: int
    pause_seconds: float
    examples: int


@pytest.fixture(scope="session")
def effort(request):
    if request.config.getoption("--full-faults"):
        return Effort(rounds=5, calls=500, pause_seconds=0, examples=200)
    return Effort(rounds=1, calls=30, pause_seconds=0.1, examples=15)
