"""Who may read, and who may act.

An action needs the token in an `Authorization: Bearer` header. No browser adds that by itself, and no other site may
set it, so there is no cross-site request to forge. Reading is open only to a loopback name on a loopback listener:
the Host check keeps out a page that points its own domain at 127.0.0.1.
"""

import base64
import hmac

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from fleetform._messages.broker import is_loopback
from fleetform_server._service.config import HttpConfig

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def refusal(request: Request, config: HttpConfig) -> Response | None:
    reading = request.method in ("GET", "HEAD")
    host = request.headers.get("host", "")
    host = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    if reading and (request.scope["path"] == "/healthz" or (is_loopback(config.host) and is_loopback(host))):
        return None
    if config.token is None:
        return JSONResponse({"error": "this needs a token, and the server has none; set http.token in its config"}, 403)
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    offered = given.encode() if scheme.lower() == "bearer" else b""
    if reading and scheme.lower() == "basic":  # so that a browser can ask for it; any user name will do
        try:
            offered = base64.b64decode(given).partition(b":")[2]
        except ValueError:
            offered = b""
    if hmac.compare_digest(offered, config.token.reveal().encode()):
        return None
    challenge = 'Basic realm="fleetform: give the token as the password"' if reading else "Bearer"
    return JSONResponse(
        {"error": "the token is missing or wrong; it is http.token in the server's config"},
        401,
        {"WWW-Authenticate": challenge},
    )
