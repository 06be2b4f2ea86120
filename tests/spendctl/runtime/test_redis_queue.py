"""The real worker, with Redis over TLS as the broker."""

import time

import pytest
import trustme

from spendctl.runtime.queue import CLAIM_SECONDS
from tests.support.processes import wait_for
from tests.support.services import running_redis

CONNECT = "from spendctl.celery import app; app.connection().connect()"
SEND = "from tests.support.probe import pass_gate; pass_gate.delay({!r}, {!r})"


@pytest.fixture
def node(new_server, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    certificate = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
    certificate.write_to_path(tmp_path / "redis.pem")
    with running_redis(tmp_path, tmp_path / "redis.pem") as url:
        node = new_server(
            env={
                "DJANGO_SETTINGS_MODULE": "tests.support.probe",
                "SPENDCTL_BROKER_URL": url,
                "SSL_CERT_FILE": str(tmp_path / "authority.pem"),
            }
        )
        yield node
        node.stop()


def test_a_task_runs_again_only_once_its_worker_is_gone(node, tmp_path):
    journal, gate = tmp_path / "journal", tmp_path / "gate"
    journal.touch()
    node.start().run("shell", "-c", SEND.format(str(journal), str(gate)))
    wait_for(journal.read_text, "the task to start")
    time.sleep(CLAIM_SECONDS + 5)
    assert journal.read_text().split() == ["arrived"]

    node.children("worker")[0].kill()
    gate.touch()
    wait_for(lambda: "passed" in journal.read_text(), "the task to run again")
    assert journal.read_text().split() == ["arrived", "arrived", "passed"]


def test_a_certificate_that_is_not_trusted_is_refused(node):
    del node.env["SSL_CERT_FILE"]
    refused = node.run("shell", "-c", CONNECT, check=False)
    assert "CERTIFICATE_VERIFY_FAILED" in refused.stderr
