"""`gainmarket health`, a container's health check."""

from contextlib import closing

from gainmarket.errors import InvalidInputError, UnavailableError

from ..settings import Settings
from .settings_flags import with_settings

# The answer needs no query, so a server that takes longer is stuck.
_TIMEOUT_SECONDS = 5
_GAUGE = "gainmarket_serving"


@with_settings(("metrics_host", "metrics_port"))
def health(settings: Settings) -> None:
    """Exit with 0 if the server that has these settings is serving, and otherwise with 7.

    It asks the metrics port, and so needs no key or certificate.

    Example: gainmarket health --metrics-port 9464
    """
    if not settings.metrics_port:
        raise InvalidInputError(
            "The check reads the server's metrics. Give both the same metrics_port.",
            field="metrics_port",
        )
    if f"{_GAUGE} 1.0" not in _read_gauge(settings.metrics_host, settings.metrics_port):
        raise UnavailableError("The server is not serving. Its log gives the cause.")
    print("The server is serving.")


def _read_gauge(host: str, port: int) -> list[str]:
    # Not urllib, which would go through $http_proxy.
    from http.client import HTTPConnection, HTTPException

    try:
        with closing(HTTPConnection(host, port, timeout=_TIMEOUT_SECONDS)) as connection:
            connection.request("GET", f"/metrics?name[]={_GAUGE}")
            return connection.getresponse().read().decode(errors="replace").splitlines()
    except (OSError, HTTPException):
        raise UnavailableError(
            f"No metrics are served at {host}:{port}. Check that the server is running, with that "
            "metrics_port."
        ) from None
