"""Admits one browser, and keeps other sites from using it."""

import secrets
import threading

from flask import Response, abort, g, request

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    # With no-referrer, a browser would hide the Origin of the page's own forms too.
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
# They hold no data, and the page that refuses a browser needs them.
_OPEN_ENDPOINTS = ("static", "shared_style")


class Guard:
    """Exchanges `token` for a cookie, once."""

    def __init__(self, port: int) -> None:
        self.token = secrets.token_urlsafe()
        self._unspent = threading.Lock()
        self._session = secrets.token_urlsafe()
        # A browser shares cookies among a host's ports, and each console needs its own.
        self._cookie = f"gainmarket-{port}"
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    def check(self) -> None:
        host = request.headers.get("Host", "")
        # Another site's name can be made to point at loopback.
        if host not in self._hosts:
            abort(403, "The console answers only on loopback. Open the address that it printed.")
        origin = request.headers.get("Origin")
        if origin != f"http://{host}" and (origin or request.method not in ("GET", "HEAD")):
            abort(403, "This request did not come from the console's own page. Send it from there.")
        has_cookie = _same(request.cookies.get(self._cookie, ""), self._session)
        if not (has_cookie or request.endpoint in _OPEN_ENDPOINTS or self._spend_token()):
            abort(
                403,
                "The console admits the first browser that opens the address which it printed, "
                "token and all. If that was not this browser, start the console again.",
            )

    def finish(self, response: Response) -> Response:
        response.headers.update(_HEADERS)
        if g.get("is_signing_in"):
            response.set_cookie(self._cookie, self._session, httponly=True, samesite="Strict")
        return response

    def _spend_token(self) -> bool:
        is_right = request.method == "GET" and _same(request.args.get("token", ""), self.token)
        # The lock is never released, so one request alone gets it.
        is_first = is_right and self._unspent.acquire(blocking=False)
        g.is_signing_in = is_first
        return is_first


def _same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())
