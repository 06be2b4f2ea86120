"""Requests that go far past each stated limit."""

import json
import zlib
from functools import cache
from typing import NamedTuple

MB = 2**20
CALL = {"provider": "openai", "model": "gpt-4o", "tokens": {"input": 1}}


class Excess(NamedTuple):
    path: str
    body: bytes
    status: int
    # What the answer must say.
    cause: str
    encoding: str = "identity"

    def send(self, server, key):
        headers = {"Content-Type": "application/json", "Content-Encoding": self.encoding}
        return server.request("POST", self.path, key, data=self.body, headers=headers)


@cache
def excesses():
    usage, bomb = "/api/v1/usage", _gzip_bomb(1024)
    return {
        "a 17 MB body": Excess(usage, b" " * 17 * MB, 413, "16 MB"),
        "a 1 GB gzip bomb": Excess(usage, bomb, 413, "16 MB", "gzip"),
        "a 1 GB gzip bomb as spans": Excess("/otlp/v1/traces", bomb, 413, "16 MB", "gzip"),
        "nesting 400,000 deep": Excess(usage, b"[" * 400_000 + b"]" * 400_000, 400, "nested"),
        "5,000,000 arrays": Excess(usage, b"[" + b"[]," * 5 * 10**6 + b"0]", 413, "500,000"),
        "a batch of 100,000": Excess(
            "/api/v1/usage/batch", _json({"calls": [CALL] * 100_000}), 413, "1,000"
        ),
        "a batch of 4,000,000 fractions": Excess(
            "/api/v1/usage/batch", b'{"calls":[' + b"0.1," * 4 * 10**6 + b"0]}", 413, "at most"
        ),
        "a 15 MB label": _call("chat", "é" * (5 * MB // 2)),
        "500,000 tags": _call("tags", {str(number): "x" for number in range(500_000)}),
        "10^100 tokens": _call("tokens", {"input": 10**100}),
        "an amount of 15,000,000 digits": _call("cost_usd", "9" * 15 * 10**6),
        "a time in 2999": _call("time", "2999-01-01T00:00:00Z"),
    }


def _call(field, value):
    return Excess("/api/v1/usage", _json(CALL | {field: value}), 400, field)


def _json(document):
    return json.dumps(document).encode()


def _gzip_bomb(megabytes):
    """After a full flush, each megabyte of spaces packs to the same bytes."""
    spaces, checksum = b" " * MB, 0
    packer = zlib.compressobj(wbits=31)
    first, later = (packer.compress(spaces) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    for _ in range(megabytes):
        checksum = zlib.crc32(spaces, checksum)
    trailer = checksum.to_bytes(4, "little") + (megabytes * MB).to_bytes(4, "little")
    return first + later * (megabytes - 1) + packer.flush()[:-8] + trailer
