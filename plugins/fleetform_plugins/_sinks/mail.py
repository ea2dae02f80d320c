"""The `email` sink: plain text, so that nothing in an alarm can become markup or a header."""

from typing import Annotated, Literal

import msgspec

from fleetform import Alarm, InputError, SinkSettings
from fleetform._files.config import Secret
from fleetform._files.times import utc_text
from fleetform._messages.payloads import subject_of

Address = Annotated[str, msgspec.Meta(pattern=r"^[^\s@<>,]+@[^\s@<>,]+\Z")]
_PORTS = {"starttls": 587, "tls": 465, "none": 25}


class Options(msgspec.Struct):
    host: str
    sender: Address
    to: Annotated[tuple[Address, ...], msgspec.Meta(min_length=1)]
    security: Literal["starttls", "tls", "none"] = "starttls"
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)] | None = None
    username: str | None = None
    password: Secret | None = None


class MailSink:
    def __init__(self, settings: SinkSettings) -> None:
        self._options, self._fleet = settings.parse(Options), settings.fleet
        if (self._options.username is None) != (self._options.password is None):
            raise InputError("sinks.email needs both username and password, or neither")

    def __call__(self, alarm: Alarm) -> None:
        import smtplib
        import ssl
        from email.message import EmailMessage
        from email.utils import formatdate

        options, message = self._options, EmailMessage()
        what, whose = {"silence": "silence", "shared": "advisory"}.get(alarm.kind, "alarm"), subject_of(alarm)
        message["Subject"] = " ".join(
            f"[fleetform {self._fleet}] {whose}: {what} {alarm.state} ({alarm.severity})".split()
        )
        message["From"], message["To"], message["Date"] = options.sender, ", ".join(options.to), formatdate(usegmt=True)
        lines = [f"{whose}: {alarm.text}", "", f"Time: {utc_text(alarm.time)}"]
        if alarm.neg_log_evidence is not None and alarm.threshold is not None:
            lines.append(
                f"Negative log evidence: {alarm.neg_log_evidence:.1f}, threshold {alarm.threshold:.1f} (form "
                f"{alarm.form_version})"
            )
        message.set_content("\n".join(lines))
        address, context = (options.host, options.port or _PORTS[options.security]), ssl.create_default_context()
        with (
            smtplib.SMTP_SSL(*address, timeout=30, context=context)
            if options.security == "tls"
            else smtplib.SMTP(*address, timeout=30) as server
        ):
            if options.security == "starttls":
                server.starttls(context=context)
            if options.username and options.password:
                server.login(options.username, options.password.reveal())
            if refused := server.send_message(message):
                raise InputError(f"the mail server refused {', '.join(refused)}; the others got it")
