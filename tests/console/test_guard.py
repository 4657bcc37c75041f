"""Who is admitted, and what never reaches a browser."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from gainmarket import InvalidInputError
from support.visitor import Visitor

OPENING = {"form": "open", "request_id": "1", "name": "intruder"}


def test_the_token_admits_one_browser_once(market, open_console):
    url = open_console(market.operator).url
    stranger = Visitor(url)
    for path in ("/", "/accounts", "/orders.csv", "/?token=", "/?token=%C3%A9", "/missing"):
        assert stranger.get(path).status == 403
    assert stranger.post(f"/accounts{stranger.entrance[1:]}", OPENING).status == 403

    rivals = [Visitor(url) for _ in range(4)]
    with ThreadPoolExecutor() as pool:
        replies = list(pool.map(lambda rival: rival.get(rival.entrance), rivals))
    assert sorted(reply.status for reply in replies) == [200, 403, 403, 403]
    (welcome,) = [reply for reply in replies if reply.status == 200]
    (admitted,) = [rival for rival in rivals if rival.cookie]
    assert {"HttpOnly", "SameSite=Strict"} <= set(welcome.headers["Set-Cookie"].split("; "))
    token = url.partition("=")[2]
    assert token not in welcome.body + admitted.cookie
    assert admitted.get("/accounts").status == 200
    assert stranger.get("/", Cookie=f"{admitted.cookie.partition('=')[0]}={token}").status == 403

    other = Visitor(open_console(market.operator).url)
    session = admitted.cookie.partition("=")[2]
    name = other.enter().cookie.partition("=")[0]
    assert other.get("/", Cookie=f"{name}={session}").status == 403
    assert market.operator.accounts().empty


def test_other_hosts_and_origins_are_refused(market, open_console):
    visitor = Visitor(open_console(market.operator).url)
    port = visitor.host.partition(":")[2]
    for host in (f"example.com:{port}", f"127.0.0.1.example.com:{port}", "127.0.0.1:1"):
        assert visitor.get(visitor.entrance, Host=host).status == 403
    assert visitor.get(visitor.entrance, Host=f"localhost:{port}").status == 200
    assert visitor.get("/", Host=f"example.com:{port}").status == 403
    for origin in (None, "null", "http://example.com", "http://127.0.0.1:1"):
        assert visitor.post("/accounts", OPENING, Origin=origin).status == 403
    assert visitor.get("/", Origin="http://127.0.0.1:1").status == 403
    assert market.operator.accounts().empty
    assert visitor.post("/accounts", OPENING).status == 200


def test_every_page_has_the_policy_and_none_has_the_key(market, world, visit):
    seller = world.stock(market)["strong"]
    buyer = market.buyer("depot", funds=1000)
    buyer.buy(world.labels > 50, horizon=1, bid=100, name="busy")
    buyer.subscribe(world.labels, horizon=1, bid=100).close()
    market.operator.settle()
    for client in (seller, buyer, market.operator):
        visitor = visit(client, timezone="Asia/Tokyo")
        paths = ["/"]
        for path in paths:
            reply = visitor.get(path)
            assert reply.status == 200, path
            assert client.api_key not in f"{reply.headers}{reply.body}"
            policy = reply.headers["Content-Security-Policy"]
            assert policy.startswith("default-src 'none'")
            assert "unsafe" not in policy
            paths += set(re.findall(r'(?:href|src)="([^"#]+)"', reply.body)) - set(paths)
        assert len(paths) > 10
        assert all(re.match("/(?!/)", path) for path in paths)


def test_a_port_that_is_taken_is_refused(market, open_console):
    port = int(Visitor(open_console(market.operator).url).host.partition(":")[2])
    with pytest.raises(InvalidInputError, match=f"cannot listen on port {port}"):
        open_console(market.operator, port=port)
