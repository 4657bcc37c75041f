"""Where and how the server listens."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from gainmarket.errors import InvalidInputError
from gainmarket.shared.network import is_loopback, read_pem

from ..settings import Settings


def credentials(settings: Settings) -> grpc.ServerCredentials | None:
    """TLS as the settings ask for it, or `None` where plain text is allowed."""
    certificate = settings.tls_certificate
    key = settings.tls_key
    client_ca = settings.tls_client_ca
    if not (certificate or key or client_ca):
        if is_loopback(settings.host) or settings.allow_plaintext:
            return None
        raise InvalidInputError(
            f"The host {settings.host} is not loopback, so keys and data would cross the network "
            "in plain text. Set tls_certificate and tls_key, or allow_plaintext.",
            field="host",
        )
    if not (certificate and key):
        raise InvalidInputError(
            "TLS needs a certificate and its key. Set both tls_certificate and tls_key.",
            field="tls_key",
        )
    key_pem = read_pem(key, field="tls_key")
    certificate_pem = read_pem(certificate, field="tls_certificate")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InvalidInputError(
            f"The file {key} is not the unencrypted private key of {certificate}. "
            "Give the key that belongs to that certificate, with no passphrase.",
            field="tls_key",
        ) from None
    roots = read_pem(client_ca, field="tls_client_ca") if client_ca else None
    return grpc.ssl_server_credentials(
        [(key_pem, certificate_pem)], roots, require_client_auth=roots is not None
    )


def listen(server: grpc.Server, settings: Settings, tls: grpc.ServerCredentials | None) -> str:
    """Bind the port, and return the address."""
    bare = settings.host.strip("[]")
    host = f"[{bare}]" if ":" in bare else bare
    address = f"{host}:{settings.port}"
    with port_errors(address, "host", "port"):
        # gRPC counts a name as bound once any of its addresses is, and hides why none is.
        places = socket.getaddrinfo(bare, settings.port, type=socket.SOCK_STREAM)
        for family, _, _, _, place in places:
            if family != socket.AF_INET6 or ":" in bare:
                socket.create_server(place, family=family).close()
        port = server.add_secure_port(address, tls) if tls else server.add_insecure_port(address)
    return f"{host}:{port}"


@contextmanager
def port_errors(address: str, host_setting: str, port_setting: str) -> Iterator[None]:
    """Raise a failure to bind as the fault of the port's setting."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause = str(getattr(error, "strerror", None) or "it is in use").partition(" (while")[0]
        raise InvalidInputError(
            f"Cannot listen on {address}: {cause}. "
            f"Choose another {port_setting} or {host_setting}.",
            field=port_setting,
        ) from None
