"""A process's peak resident memory, on Linux. Unlike `ru_maxrss`, it has none of its parent's."""

import re
from pathlib import Path


def peak_mb(pid: int) -> float:
    """Zero for a process that has ended and not yet been waited for."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0


def reset_peak(pid: int) -> None:
    Path(f"/proc/{pid}/clear_refs").write_text("5")
