"""The `webhook` sink: a signed POST of the alarm's JSON."""

import hmac
import time
import urllib.error
import urllib.request
from typing import Annotated

import msgspec

from fleetform import Alarm, InputError, SinkSettings
from fleetform._files.config import Secret

_HOPELESS = (400, 413, 415, 422)  # the receiver has seen the alarm and will never take it


class Options(msgspec.Struct):
    url: Secret  # many hold a token
    secret: Secret
    timeout_s: Annotated[float, msgspec.Meta(gt=0, le=600)] = 10.0


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST becomes a GET, which would look like success."""

    def redirect_request(self, *_: object) -> None:
        return None


class WebhookSink:
    def __init__(self, settings: SinkSettings) -> None:
        self._options, self._fleet = settings.parse(Options), settings.fleet
        url = self._options.url.reveal()
        if (
            not url.startswith(("http://", "https://"))
            or not (url.isascii() and url.isprintable())
            or " " in url
            or "@" in url.split("/")[2]
        ):
            raise InputError("sinks.webhook.url must begin with https:// or http://, and hold no blanks and no login")

    def __call__(self, alarm: Alarm) -> None:
        body, stamp = msgspec.json.encode(alarm), str(int(time.time()))
        signature = hmac.new(self._options.secret.reveal().encode(), f"{stamp}.".encode() + body, "sha256").hexdigest()
        headers = {
            "Content-Type": "application/json",
            "Fleetform-Fleet": self._fleet,
            "Fleetform-Timestamp": stamp,
            "Fleetform-Signature": f"sha256={signature}",
        }
        request = urllib.request.Request(self._options.url.reveal(), body, headers)
        try:
            urllib.request.build_opener(_NoRedirects).open(request, timeout=self._options.timeout_s).close()
        except urllib.error.HTTPError as error:
            error.close()
            raise (InputError if error.code in _HOPELESS else OSError)(f"the receiver answered {error.code}") from None
