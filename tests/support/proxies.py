"""Real PgBouncer and nginx on loopback, set up as docs/deployment.md says."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from .processes import free_port, wait_until

_DOCS = Path(__file__).parents[2] / "docs/deployment.md"
_NGINX_MAIN = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path temp;
    proxy_temp_path temp;
    fastcgi_temp_path temp;
    uwsgi_temp_path temp;
    scgi_temp_path temp;
    {site}
}}
"""


@contextmanager
def pgbouncer(postgres):
    """Yields its address. It passes on every database of `postgres`."""
    host, port = postgres.address.split(":")
    address = f"127.0.0.1:{free_port()}"
    config = _documented(
        "ini",
        {
            "market = host=db.internal port=5432": f"* = host={host} port={port} user=postgres",
            "6432": address.partition(":")[2],
        },
    )
    # Round robin gives each transaction another connection, as a busy pool would.
    config += "auth_type = any\nunix_socket_dir =\nserver_round_robin = 1\n"
    # It refuses to run as root.
    user = ["--user", "nobody"] if os.geteuid() == 0 else []
    with _running("pgbouncer", config, address, lambda file: [*user, file]):
        yield address


@contextmanager
def nginx(replicas, certificate, key, *, with_defaults=False):
    """Yields its address. `with_defaults` leaves out the settings that lift its limits."""
    address = f"127.0.0.1:{free_port()}"
    site = _documented(
        "nginx",
        {
            "127.0.0.1:50051": replicas[0],
            "127.0.0.1:50052": replicas[1],
            "listen 443": f"listen {address}",
            "server.pem": str(certificate),
            "server.key": str(key),
        },
    )
    if with_defaults:
        site = re.sub(r"\w+_(size|timeout) \w+;", "", site)

    def arguments(file):
        return ["-p", file.parent, "-c", file, "-e", "stderr"]

    with _running("nginx", _NGINX_MAIN.format(site=site), address, arguments):
        yield address


def _documented(language, replacements):
    text = re.search(rf"```{language}\n(.*?)```", _DOCS.read_text(), re.DOTALL)[1]
    # Every address in the sample must give way to one of the test's own.
    assert all(old in text for old in replacements)
    return re.sub("|".join(map(re.escape, replacements)), lambda old: replacements[old[0]], text)


@contextmanager
def _running(name, config, address, arguments):
    program = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, f"{name} is not installed. Run `make test-slow`."
    host, port = address.split(":")

    def is_listening():
        assert process.poll() is None, (file.parent / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex((host, int(port))) == 0

    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        file = Path(folder, "config")
        file.write_text(config)
        process = subprocess.Popen([program, *arguments(file)], stdout=log, stderr=log)
        try:
            wait_until(is_listening)
            yield
        finally:
            process.kill()
            process.wait()
