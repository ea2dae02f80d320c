"""Each sink against a real receiver on loopback."""

import email
import email.policy
import hmac
import http.server
import json
import ssl
import sys
import threading
import time

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from fleetform import InputError
from fleetform._deliver.sinks import make_sinks
from fleetform_server._site.authority import Authority
from support.messages import alarm
from support.processes import reserve_port, wait_for

NASTY = "=cmd|'/c calc'!A1 <b>\"x\"</b>; $(touch pwned)\r\nBcc: x@example.org"


class Hook(http.server.ThreadingHTTPServer):
    def __init__(self, *codes):
        self.codes, self.requests = list(codes), []

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_POST(handler):
                self.requests.append((handler.headers, handler.rfile.read(int(handler.headers["Content-Length"]))))
                handler.send_response(self.codes.pop(0) if self.codes else 200)
                handler.send_header("Location", "/elsewhere")
                handler.end_headers()

        super().__init__(("127.0.0.1", 0), Handler)
        self.table = {"plugin": "webhook", "url": f"http://127.0.0.1:{self.server_port}/", "secret": "shh"}
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def states(self):
        return [json.loads(body)["state"] for _, body in self.requests]


def sink(folder, **table):
    return make_sinks([table], "test", folder)[0]


def test_the_webhook_is_signed_and_retried_in_order(tmp_path):
    with Hook(503, 302, 200, 400) as hook, sink(tmp_path, **hook.table) as worker:
        for state in ("raised", "cleared", "raised"):
            worker.put(alarm("a", state, text=NASTY))
        wait_for(lambda: len(hook.requests) == 5)
    headers, body = hook.requests[-1]
    expected = hmac.new(b"shh", f"{headers['Fleetform-Timestamp']}.".encode() + body, "sha256").hexdigest()
    assert hook.states() == ["raised"] * 3 + ["cleared", "raised"]
    assert (headers["Fleetform-Signature"], json.loads(body)["text"]) == (f"sha256={expected}", NASTY)


def test_mail_waits_for_its_server_and_keeps_text_as_text(tmp_path):
    class Mailbox(list):
        async def handle_DATA(self, _server, _session, envelope):
            self.append(envelope)
            return "451 later" if len(self) == 1 else "250 OK"

    port, mailbox = reserve_port(), Mailbox()
    table = {"plugin": "email", "host": "127.0.0.1", "port": port, "sender": "f@example.org", "to": ["ops@example.org"]}
    server = Controller(mailbox, "127.0.0.1", port)
    with sink(tmp_path, **table, security="none") as worker, sink(tmp_path, **table) as strict:
        worker.put(alarm("a", text=NASTY))
        wait_for(lambda: worker.problem)
        server.start()
        strict.put(alarm("a"))
        wait_for(lambda: len(mailbox) == 2 and "STARTTLS" in str(strict.problem))
        server.stop()
    message = email.message_from_bytes(mailbox[1].content, policy=email.policy.default)
    assert (mailbox[1].rcpt_tos, message.get_content_type(), message["Bcc"]) == (
        ["ops@example.org"],
        "text/plain",
        None,
    )
    assert (message["Subject"], NASTY in message.get_content()) == ("[fleetform test] a: alarm raised (major)", True)


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_logs_in_over_tls_and_only_to_a_trusted_server(tmp_path, monkeypatch, security):
    class Mailbox(list):
        async def handle_DATA(self, _server, session, _envelope):
            self.append(session.auth_data.password)
            return "250 OK"

    Authority.create(tmp_path / "ca").issue("mail", tmp_path, ["127.0.0.1"])
    context, port, mailbox = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), reserve_port(), Mailbox()
    context.load_cert_chain(tmp_path / "tls.crt", tmp_path / "tls.key")
    secure = {"tls_context": context} if security == "starttls" else {"ssl_context": context, "auth_require_tls": False}
    server = Controller(
        mailbox, "127.0.0.1", port, authenticator=lambda *given: AuthResult(success=True, auth_data=given[-1]), **secure
    )
    table = {"host": "127.0.0.1", "port": port, "sender": "f@example.org", "to": ["ops@example.org"]}
    server.start()
    with sink(tmp_path, plugin="email", security=security, username="f", password="shh", **table) as worker:
        worker.put(alarm("a"))
        assert "certificate verify failed" in wait_for(lambda: worker.problem)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.crt"))
        assert wait_for(lambda: mailbox) == [b"shh"]
    server.stop()


def test_a_command_gets_the_alarm_without_a_shell_and_is_tried_again(tmp_path):
    script = (
        "import os, sys, time; n = len(os.listdir()); open(f'{n}.txt', "
        "'w').write(os.environ['FLEETFORM_STATE'] + sys.stdin.read());"
        "time.sleep(99 * (n == 1)); sys.exit(n == 0)"
    )
    with sink(tmp_path, plugin="command", run=[sys.executable, "-c", script, "$(touch pwned)"], timeout_s=3) as worker:
        worker.put(alarm("a", text=NASTY))
        wait_for(lambda: (tmp_path / "2.txt").exists() and worker.problem is None)
    assert json.loads((tmp_path / "2.txt").read_text().removeprefix("raised"))["text"] == NASTY
    assert not (tmp_path / "pwned").exists()


def test_thin_edge_alarms_are_retained_and_cleared(site):
    site.broker.kill()
    with sink(site.folder, plugin="thin-edge", broker=site.address) as worker:
        worker.put(alarm("a"))
        wait_for(lambda: worker.problem)
        site.broker.start()
        wait_for(lambda: worker.problem is None)
        spy = site.spy("te/#")
        (message,) = wait_for(lambda: list(spy.messages))
        worker.put(alarm("a", "cleared"))
        wait_for(lambda: spy.messages[-1].payload == b"")
    assert (message.topic, message.retain) == ("te/device/a///a/fleetform_structure", True)
    assert json.loads(message.payload).keys() == {"text", "severity", "time"}


def test_the_server_announces_silence_and_a_hung_sink_or_a_restart_loses_nothing(site):
    with Hook(*[500] * 1000) as failing, Hook() as working:
        hung = {"plugin": "command", "run": [sys.executable, "-c", "import time; time.sleep(20)"]}
        site.configure_server(silent_after_s=2, sinks=[hung, failing.table, working.table])
        spy, server, agent = site.spy(), site.server(), site.agent("a", heartbeat_s=0.5)
        site.wait_for_frfs(1, "a")
        agent.kill()
        wait_for(lambda: working.requests and failing.requests and spy.last("silence/a"), what=site.logs)
        assert (spy.last("silence/a")["kind"], site.members()["a"]["state"]) == ("silence", "silent")
        server.kill()
        time.sleep(0.2)
        failing.codes.clear()
        failing.requests.clear()
        server.start()
        agent.start()
        wait_for(lambda: failing.states()[:2] == working.states()[:2] == ["raised", "cleared"], what=site.logs)


@pytest.mark.parametrize(
    "table",
    [
        {"plugin": "webhook", "url": "file:///x", "secret": "s"},
        {"plugin": "email", "host": "h", "sender": "a@b\nBcc: c@d", "to": ["a@b"]},
        {"plugin": "command", "run": ["lamp on"]},
        {"plugin": "thin-edge", "device": "a/#"},
        {"url": "x"},
    ],
)
def test_a_bad_sink_is_refused_at_the_start(tmp_path, table):
    with pytest.raises(InputError):
        sink(tmp_path, **table)
