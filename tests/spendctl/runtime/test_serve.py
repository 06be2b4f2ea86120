import json
import re
import signal
import socket
import stat
import subprocess

import psutil
import pytest

from tests.support.processes import is_alive, wait_for
from tests.support.server import Server


def paste_request(server):
    command = re.search(r"^  (curl .*?')\n(?!    )", server.output, re.DOTALL | re.MULTILINE)[1]
    pasted = subprocess.run(command, shell=True, capture_output=True, env=server.env, check=True)
    return json.loads(pasted.stdout)


def test_from_the_first_run_to_the_second(new_server):
    server = new_server(from_scratch=True).start()
    assert paste_request(server)["cost_usd"] == "0.006"
    key = server.first_key
    link = re.search(rf"^  ({server.url}/\S+)$", server.output, re.MULTILINE)[1]
    assert server.request("GET", link.removeprefix(server.url)).status_code == 200
    assert server.org.login_url.startswith(f"{server.url}/")

    for stop in (signal.SIGINT, signal.SIGTERM):
        members = server.processes()
        server.process.send_signal(stop)
        assert server.process.wait(60) == 0
        assert not any(map(is_alive, members))
        if stop == signal.SIGINT:
            server.start()
            assert "Bearer" not in server.output
            report = server.request("GET", "/api/v1/reports/usage", key).json()
            assert report["totals"]["cost_usd"] == "0.006"
    assert [line for line in server.log.splitlines() if '"level": "info"' not in line] == []


def test_stopping_it_while_it_starts_leaves_nothing_behind(new_server):
    server = new_server(from_scratch=True).start(wait=False)
    wait_for(server.postgres, "PostgreSQL")
    members = server.processes()
    assert server.stop() == 0
    assert not any(map(is_alive, members))


def test_a_port_in_use_gets_a_plain_message(server, new_server):
    refused = new_server().run("serve", "--port", server.port, check=False)
    assert refused.returncode == 1
    assert f"Port {server.port} is already in use" in refused.stderr
    assert "Traceback" not in refused.stderr


def test_a_command_starts_and_stops_the_database_by_itself(tmp_path):
    idle = Server(tmp_path / ("a long, long name " * 6))
    assert idle.org.admin_key
    assert idle.processes() == []


def test_a_command_leaves_a_running_server_its_database(server):
    before = server.postgres()
    server.run("migrate", "--check")
    assert is_alive(before)


def test_it_listens_on_loopback_only_and_keeps_its_files_private(server):
    listening = {
        connection.laddr
        for web in server.children("web")
        for connection in web.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
    assert listening == {("127.0.0.1", server.port)}
    assert "listen_addresses=" in server.postgres().cmdline()
    for name in ("", "secret_key", "postgres"):
        assert stat.S_IMODE((server.data_dir / name).stat().st_mode) & 0o077 == 0


def test_static_files_need_no_build_step(server):
    assert server.request("GET", "/static/unfold/css/styles.css").status_code == 200


@pytest.mark.parametrize("accept", ["application/json", "text/html"])
@pytest.mark.parametrize("path", ["/api/v1/nothing", "/api/nothing", "/meter/", "/nothing/at/all"])
def test_an_unknown_path_is_a_404(server, path, accept):
    assert server.request("GET", path, headers={"Accept": accept}).status_code == 404


def test_a_chunked_body_is_read_up_to_the_limit(server):
    def post(chunks):
        kind = {"Content-Type": "application/json"}
        key = server.org.meter_key
        return server.request("POST", "/api/v1/usage", key, data=iter(chunks), headers=kind)

    call = [b'{"provider": "openai", "model": "gpt-4o",', b' "cost_usd": "0.5"}']
    assert post(call).json()["cost_usd"] == "0.5"
    assert post([*call, *[b" " * 2**20] * 16]).status_code == 413


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("DATABASE_URL", "sqlite:///spend.db"),
        ("DATABASE_URL", "nonsense"),
        ("SPENDCTL_PUBLIC_URL", "spend.example.com"),
        ("SPENDCTL_BROKER_URL", "kafka://127.0.0.1"),
        ("SPENDCTL_EMAIL_PORT", "smtp"),
        ("SPENDCTL_EMAIL_USE_TLS", "starttls"),
        ("SPENDCTL_LOG_FORMAT", "logfmt"),
        ("SPENDCTL_LOG_LEVEL", "verbose"),
    ],
)
def test_a_wrong_variable_is_named(new_server, variable, value):
    refused = new_server(env={variable: value}).run("check", check=False)
    assert refused.returncode == 1
    assert refused.stderr.startswith(variable)


def test_a_database_that_is_away_gets_a_plain_message(new_server):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"postgresql://app:hunter2@127.0.0.1:{closed.getsockname()[1]}/spend"
        refused = new_server(env={"DATABASE_URL": url}).run("verify", check=False)
    assert refused.stderr.startswith("The database is not answering")
    assert "hunter2" not in refused.stderr
