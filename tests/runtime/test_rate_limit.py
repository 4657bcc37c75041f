import pytest

from gainmarket import OverloadedError
from gainmarket_server.runtime.rate_limit import RateLimit


def test_a_spent_burst_refills_evenly_however_many_other_keys_there_are(monkeypatch):
    now = 1000.0
    monkeypatch.setattr("time.monotonic", lambda: now)
    limit = RateLimit(2, 60, "A key may make {} calls a minute.")
    limit.spend(0)
    limit.spend(0)
    for key in range(1, 3000):
        limit.spend(key)

    now += 10
    with pytest.raises(OverloadedError) as refusal:
        limit.spend(0)
    assert refusal.value.retry_after == 20
    assert str(refusal.value) == "A key may make 2 calls a minute. Try again in 20.0 seconds."

    now += 20
    limit.spend(0)
    with pytest.raises(OverloadedError) as refusal:
        limit.spend(0)
    assert refusal.value.retry_after == 30
