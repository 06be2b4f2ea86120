"""`make bench ARGS=refusals` measures how long these take, and how much memory."""

import pytest

from tests.support.excesses import CALL, excesses


@pytest.mark.parametrize("name", excesses())
def test_input_past_a_limit_is_refused_and_nothing_is_written(server, tenant, name):
    excess, processes = excesses()[name], server.children("web")
    response = excess.send(server, tenant.meter_key)
    assert (response.status_code, excess.cause in response.text) == (excess.status, True)
    assert len(response.content) < 1000
    assert tenant.post("/usage", CALL).status_code == 201
    assert tenant.get("/reports/usage").json()["totals"]["requests"] == 1
    assert server.children("web") == processes
