"""What only a real process shows: pipes, signals and encodings."""

import os
import signal
import subprocess
import sys

import pytest

from support.certificates import Authority
from support.processes import COMMAND, Process, clean_environment, flags, run_command, wait_until

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")
# A test run in the background inherits an ignored SIGINT. It is not reset with `preexec_fn`, since
# a fork beside gRPC's threads can crash.
WITH_SIGINT = (
    "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); "
    "os.execvp(sys.argv[1], sys.argv[1:])"
)


def environment(client, **extra):
    return {"GAINMARKET_ADDRESS": client.address, "GAINMARKET_API_KEY": client.api_key, **extra}


@posix_only
def test_a_feed_stores_rows_as_they_come_until_ctrl_c(seller):
    with subprocess.Popen(
        [sys.executable, "-c", WITH_SIGINT, *COMMAND, "seller", "feed"],
        env=clean_environment(**environment(seller)),
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
    ) as feed:
        feed.stdin.write(b"time,door\n2024-01-01 06:00,1\n2024-01-01 07")
        wait_until(lambda: seller.streams()["rows"].sum() == 1)
        feed.stdin.write(b":00,2\n")
        wait_until(lambda: seller.streams()["rows"].sum() == 2)
        feed.send_signal(signal.SIGINT)
        assert feed.wait(30) == 130
        assert feed.stderr.read() == b"Error: The command was interrupted.\n"


@posix_only
def test_a_closed_pipe_ends_quietly(shared_market):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, "operator", "status"],
        env=clean_environment(**environment(shared_market.operator)),
        stdout=writer,
        stderr=subprocess.PIPE,
        timeout=60,
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_terminal_without_unicode_gets_escapes(shared_market):
    env = environment(shared_market.operator, PYTHONIOENCODING="ascii")
    done = run_command("operator", "open-account", "Café", env=env)
    assert (done.returncode, done.stderr) == (0, "")
    assert r"Caf\xe9" in done.stdout


def test_serve_and_a_command_meet_over_mutual_tls(cli, tmp_path):
    authority = Authority(tmp_path, "authority")
    certificate, key = authority.issue("server")
    files = {"tls_certificate": certificate, "tls_key": key, "tls_client_ca": authority.certificate}
    mine, my_key = authority.issue("client")
    with Process("serve", port=0, data_dir=tmp_path / "data", **files) as server:
        access = flags(
            address=server.address, api_key=server.operator_key, ca=authority.certificate
        )
        identity = flags(client_certificate=mine, client_key=my_key)
        assert cli(None, "operator", "audit", "--json", *access, *identity).json["ok"]
