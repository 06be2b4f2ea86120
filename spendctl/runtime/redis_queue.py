"""Celery's queue in Redis, with claims that are renewed as those in PostgreSQL are.

Left to itself, kombu hands a task out again a fixed time after it was taken. A long time strands a
killed worker's tasks, and a short one starts a long import a second time.
"""

import time
from typing import Any

from kombu.transport import redis

from spendctl.runtime.queue import CLAIM_SECONDS


class QoS(redis.QoS):
    def restore_visible(self, *args: Any, **options: Any) -> None:
        """The worker calls this every few seconds, to put back the tasks whose claims ran out."""
        if claims := dict.fromkeys(list(self._delivered or ()), time.time()):
            with self.channel.conn_or_acquire() as client:
                client.zadd(self.unacked_index_key, claims, xx=True)
        super().restore_visible(*args, **options)  # type: ignore[no-untyped-call]


class Channel(redis.Channel):
    QoS = QoS
    visibility_timeout = CLAIM_SECONDS
    unacked_mutex_expire = CLAIM_SECONDS
    unacked_restore_throttle = 1


class Transport(redis.Transport):
    Channel = Channel
