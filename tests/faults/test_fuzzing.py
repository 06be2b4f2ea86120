import subprocess
import sys
from pathlib import Path


def test_schemathesis_finds_no_server_error_and_no_undescribed_answer(
    api, live_server, tmp_path, effort
):
    """No worker runs beside this server, so nothing is sent to the channels that it makes up."""
    result = subprocess.run(
        [
            Path(sys.executable).with_name("schemathesis"),
            *("run", f"{live_server.url}/api/v1/schema", "--url", live_server.url, "--seed", "1"),
            *("--header", f"Authorization: Bearer {api.secret}", "--phases", "fuzzing"),
            *("--checks", "not_a_server_error,response_schema_conformance"),
            *("--max-examples", str(effort.examples), "--suppress-health-check", "all"),
        ],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert api.get("/status", user="ana").status_code == 200
