"""The peak memory of `import_usage`, which should not grow with the file."""

import csv
import random
import subprocess
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from time import sleep

from benchmarks.installations import Installations
from benchmarks.peaks import peak_mb
from benchmarks.results import Result, at_most
from tests.support.server import SPENDCTL, Server

USERS = 10_000
MODELS = [("openai", "gpt-4o"), ("openai", "gpt-4o-mini"), ("anthropic", "claude-sonnet-4-5")]


def imports(installations: Installations) -> Iterator[Result]:
    small, large = peak_memory_mb(100_000), peak_memory_mb(1_000_000)
    yield at_most("Peak memory of importing 1,000,000 rows / 100,000", large, small, "MB", 1.5)


def peak_memory_mb(rows: int) -> float:
    """The largest resident size of the command, importing into an empty installation."""
    with tempfile.TemporaryDirectory(prefix="spendctl-import-") as folder:
        server, path = Server(folder, from_scratch=True), Path(folder) / "usage.csv"
        server.run("migrate")
        server.create_organization("bench")
        _write_usage(path, rows)
        command = [*SPENDCTL, "import_usage", str(path), "--org", "bench"]
        with subprocess.Popen(
            command, env=server.env, stdout=subprocess.PIPE, text=True
        ) as process:
            most_mb = 0.0
            while process.poll() is None:
                sleep(0.1)
                most_mb = max(most_mb, peak_mb(process.pid))
            summary = process.stdout.read() if process.stdout else ""
    if not summary.startswith(f"Imported {rows:,} calls"):
        raise RuntimeError(f"The import failed: {summary}")
    return most_mb


def _write_usage(path: Path, rows: int) -> None:
    """The hard case: no ids, so that every row must be told from all others, and in no order."""
    rng, now = random.Random(0), datetime.now(UTC)
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", "user", "provider", "model", "input_tokens", "output_tokens"])
        for _ in range(rows):
            time = now - timedelta(days=60 * rng.random())
            tokens = rng.randrange(5000), rng.randrange(1000)
            writer.writerow(
                [time.isoformat(), f"u{rng.randrange(USERS)}", *rng.choice(MODELS), *tokens]
            )
