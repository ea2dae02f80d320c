"""A fleet made by `fleetform init`."""

import ssl

from support.processes import FLEETFORM, Daemon, Mosquitto, Spy, fleetform, reserve_port, wait_for


class Secure:
    """Unless it is `left_alone`, only commands train, so that a test knows which form has which version."""

    def __init__(self, folder, *flags, left_alone=False):
        self.folder, self.port, self.running = folder / "a site", reserve_port(), []
        fleetform(
            "init",
            self.folder,
            "--fleet",
            "f",
            "--member",
            "a",
            "--member",
            "b",
            "--broker",
            f"127.0.0.1:{self.port}",
            *flags,
        )
        if not left_alone:
            config = self.folder / "server.toml"
            config.write_text(config.read_text().replace("\nretrain_days", "\n# retrain_days"))
        self.broker = Mosquitto(self.folder / "mosquitto.conf", self.port)

    def run(self, *arguments):
        self.running.append(Daemon([FLEETFORM, *arguments], self.folder.parent / f"{len(self.running)}.log").start())
        return self.running[-1]

    def client(self, name, topic=None):
        """A connected client, or None if the broker turns it away."""
        context = ssl.create_default_context(cafile=self.folder / "_ca/ca.crt")
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        if name:
            context.load_cert_chain(self.folder / name / "tls.crt", self.folder / name / "tls.key")
        ended = []
        try:
            spy = Spy(self.port, topic, context, wait=False, on_end=lambda: ended.append(True))
        except OSError:
            return None
        wait_for(lambda: spy.ready or ended)
        return spy if spy.ready else spy.close()

    def restart_broker(self):
        self.broker.kill()
        self.broker.start()
