import pytest

from gainmarket import UnavailableError
from gainmarket_server.runtime.background import Background, try_each
from support.processes import wait_until


def test_a_job_is_failing_until_a_round_succeeds():
    divisor = [0]
    jobs = Background()
    jobs.repeat("divide", lambda: 1 / divisor[0], every=0.01)
    jobs.repeat("idle", lambda: None, every=0.01)
    wait_until(lambda: jobs.failures()["divide"])
    assert "ZeroDivisionError" in jobs.failures()["divide"]
    assert jobs.failures()["idle"] is None
    divisor[0] = 1
    wait_until(lambda: not jobs.failures()["divide"])
    jobs.stop()
    jobs.join()


def test_one_item_stops_no_other_but_an_outage_stops_all():
    done = []

    def act(item):
        if item == "outage":
            raise UnavailableError("The database is down.")
        done.append(1 / item)

    assert list(try_each([1, 0, 2], act)) == [0]
    with pytest.raises(UnavailableError):
        try_each(["outage", 4], act)
    assert done == [1, 0.5]
