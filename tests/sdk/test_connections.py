"""The usual gRPC traps."""

import multiprocessing
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import grpc
import pytest

from gainmarket import (
    AuthenticationError,
    Buyer,
    InvalidInputError,
    MarketError,
    Seller,
    Tls,
    UnavailableError,
)
from gainmarket._failures import from_rpc_error
from gainmarket_server import LocalMarket
from gainmarket_server.rpc.server import Server
from gainmarket_server.settings import make_settings
from support.certificates import Authority
from support.processes import clean_environment, free_port
from support.relay import Relay


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_second_server_on_a_port_in_use_fails(market, host):
    port = int(market.address.rpartition(":")[2])
    with pytest.raises(InvalidInputError, match=f"Cannot listen on {host}:{port}: .*in use"):
        LocalMarket(host=host, port=port)
    # Nor can a program that asks to share the port get in afterwards.
    with pytest.raises(OSError, match="in use"):
        socket.create_server(("127.0.0.1", port), reuse_port=True)


def test_proxy_variables_do_not_capture_loopback(market):
    proxy = f"http://127.0.0.1:{free_port()}"
    env = clean_environment(
        **dict.fromkeys(["grpc_proxy", "https_proxy", "http_proxy"], proxy),
        **dict.fromkeys(["no_proxy", "no_grpc_proxy"], ""),
        GAINMARKET_ADDRESS=market.address,
        GAINMARKET_API_KEY=market.buyer("depot", funds=7).api_key,
    )
    program = "from gainmarket import Buyer; print(Buyer().balance())"
    assert subprocess.check_output([sys.executable, "-c", program], env=env, text=True) == "7\n"


def test_client_and_server_agree_on_keepalive(open_market, world, monkeypatch):
    # Sped up. Where the two disagree, the server hangs up on a client for too many pings.
    monkeypatch.setattr("gainmarket._endpoint.KEEPALIVE_MS", 100)
    relays, feeds = [], []
    with ExitStack() as stack:
        for server_ms in (100, 30_000):
            monkeypatch.setattr("gainmarket_server.rpc.server.KEEPALIVE_MS", server_ms)
            market = open_market()
            relays.append(stack.enter_context(Relay(market.address)))
            seller = Seller(relays[-1].address, market.seller("shop").api_key)
            feeds.append(stack.enter_context(seller.feed()))
            feeds[-1].send(world.streams[:1])
        # gRPC pings once a second at most, and hangs up at about the fourth.
        time.sleep(9)
        for feed in feeds:
            feed.send(world.streams[:2])
        assert [relay.connections for relay in relays] == [1, 2]


def test_an_exception_in_the_users_generator_reaches_the_user_as_itself(market, world):
    failure = KeyError("sensor offline")

    def frames():
        yield world.streams[:10]
        assert seller.streams().rows.tolist() == [10, 10, 10]
        raise failure

    seller = market.seller("shop")
    with pytest.raises(KeyError) as raised:
        seller.upload(frames())
    assert raised.value is failure


def report_balance(buyer, pipe):
    try:
        pipe.send(str(buyer.balance()))
    except MarketError as error:
        pipe.send(str(error))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_client_used_after_fork_says_why_not(market):
    buyer, context = market.buyer("depot", funds=7), multiprocessing.get_context("fork")
    buyer.balance()
    ours, theirs = context.Pipe()
    child = context.Process(target=report_balance, args=(buyer, theirs))
    child.start()
    try:
        assert ours.poll(20)
        assert 'get_context("spawn")' in ours.recv()
    finally:
        child.kill()
    assert buyer.balance() == 7


def test_a_client_works_in_a_spawned_process(market):
    buyer = market.buyer("depot", funds=7)
    buyer.balance()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(buyer.balance) == 7


@pytest.mark.parametrize(
    ("is_listening", "cause"),
    [(False, "nothing is listening there"), (True, "nothing answers there")],
)
def test_an_unreachable_server_fails_soon_and_is_named(is_listening, cause):
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if is_listening:
            mute.listen()
        address = f"127.0.0.1:{mute.getsockname()[1]}"
        # A slower failure would be a DeadlineError.
        with (
            pytest.raises(UnavailableError, match=f"{address}: {cause}") as failure,
            Buyer(address, "k", timeout=15, retry_seconds=0.5) as buyer,
        ):
            buyer.balance()
    assert isinstance(failure.value.__cause__, grpc.RpcError)
    assert failure.value.__cause__.details() not in str(failure.value)


def test_each_mismatch_of_tls_is_explained(market, tmp_path):
    authority = Authority(tmp_path, "authority")
    trusting = Tls(authority.certificate)
    distrusting = Tls(Authority(tmp_path, "stranger").certificate)
    certificate, key = authority.issue("server")
    files = {"tls_certificate": certificate, "tls_key": key, "tls_client_ca": authority.certificate}
    with ExitStack() as stack:
        server = Server(make_settings(data_dir=tmp_path / "data", port=0, **files))
        stack.callback(server.stop)
        by_name = server.address.replace("127.0.0.1", "localhost")
        for address, tls, cause in [
            (market.address, trusting, "the client uses TLS and the server does not"),
            (server.address, None, "If it uses TLS, set GAINMARKET_CA"),
            (server.address, distrusting, "certificate is not trusted"),
            (by_name, trusting, "certificate is for another host"),
            (server.address, trusting, "which client certificate it accepts"),
        ]:
            buyer = stack.enter_context(Buyer(address, "key", tls=tls, retry_seconds=0))
            with pytest.raises(UnavailableError, match=cause):
                buyer.balance()


def test_a_name_that_does_not_resolve_is_explained():
    # A stand-in for gRPC's failure, so that the test asks no name server.
    failure = grpc.aio.AioRpcError(
        grpc.StatusCode.UNAVAILABLE,
        grpc.aio.Metadata(),
        grpc.aio.Metadata(),
        "DNS resolution failed for market.invalid:443: Domain name not found",
    )
    error = from_rpc_error(failure, Buyer("market.invalid:443", "key")._endpoint)
    assert str(error) == (
        "The client cannot reach the market at market.invalid:443: the host's name cannot be "
        "resolved. Check its spelling, and your network."
    )


@pytest.mark.parametrize(
    ("in_environment", "given", "hint"),
    [
        ("gm_buyer_guess", None, "is the one in the environment variable GAINMARKET_API_KEY."),
        ("clé", None, "is the one in the environment variable GAINMARKET_API_KEY."),
        ("", None, "Pass it as api_key, or set the environment variable GAINMARKET_API_KEY."),
        ("gm_buyer_guess", "gm_buyer_other", None),
    ],
)
def test_a_bad_key_is_traced_to_its_source(market, monkeypatch, in_environment, given, hint):
    monkeypatch.setenv("GAINMARKET_API_KEY", in_environment)
    with pytest.raises(AuthenticationError) as refusal, Buyer(market.address, given) as buyer:
        buyer.balance()
    message = refusal.value.message
    assert refusal.value.field == "api_key"
    assert message.endswith(hint) if hint else "GAINMARKET_API_KEY" not in message
    assert "gm_buyer" not in message


def test_an_address_that_is_none_is_refused_without_quoting_it():
    with pytest.raises(
        InvalidInputError, match="address: The address must be host:port"
    ) as refusal:
        Buyer("gm_buyer_secret", "127.0.0.1:1")
    assert "secret" not in str(refusal.value)
