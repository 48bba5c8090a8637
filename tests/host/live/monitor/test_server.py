"""The monitor's server when a request fails."""

import contextlib
import http.client
from types import SimpleNamespace

import pytest

from quietbore.live.monitor.server import MonitorServer


def test_a_failure_is_logged_once_and_a_browser_that_hangs_up_never(caplog):
    errors = [BrokenPipeError(), KeyError("view"), KeyError("view")]

    def state(channel):
        raise errors.pop()

    with contextlib.closing(MonitorServer(SimpleNamespace(state=state), 0, print)) as server:
        for _ in range(len(errors)):
            with contextlib.closing(http.client.HTTPConnection(*server.server_address)) as client:
                client.request("GET", "/state")
                with pytest.raises(ConnectionError):
                    client.getresponse()
    assert [record.exc_info[0] for record in caplog.records] == [KeyError]
