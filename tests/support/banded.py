"""An agent's measurer and monitor, joined as its main loop joins them, with no thread or broker."""

from fleetform._acquire.measurer import make_measurer
from fleetform._daemon.config import parse_agent_config
from fleetform._daemon.form_keeper import FormKeeper
from fleetform._daemon.monitor import Monitor
from fleetform._files.form_file import encode_form
from fleetform._files.packing import pack
from fleetform._form.form import baselines_of, with_baselines
from fleetform._messages.payloads import decode_frf
from fleetform._messages.signed import Signed, sign
from support.site import KEY, agent_table

FRF = {
    "force": {},
    "hammer": {"input": "hammer", "block": 1024, "averages": 3},
    "ambient": {"input": "ambient", "block": 8192, "averages": 19, "range_hz": [4, 19]},
}


class Member:
    def __init__(self, folder, name="a", kind="force", damage=(), **frf):
        simulator = {"noise_seed": 0, "damage": list(damage)}
        sensor = {"speed": 1e9, "simulator": simulator, "rate_hz": 64 if kind == "ambient" else 128}
        folder.mkdir(exist_ok=True)
        self.config = parse_agent_config(agent_table(folder, name, sensor=sensor, frf=FRF[kind] | frf), folder)
        self.sensor, self.measurer = self.config.make_sensor(), make_measurer(self.config)
        self.forms = FormKeeper(self.config)
        self.monitor = Monitor(self.config, self.forms, b"")

    def adopt(self, form):
        version, name = (self.forms.version or 0) + 1, self.config.member
        self.forms.offer("form", sign(Signed("form", "test", version, encode_form(with_baselines(form, {}))), KEY))
        if own := baselines_of(form).get(name):
            self.forms.offer("baseline", sign(Signed("baseline", "test", version, pack(own), name, 0, own.frfs), KEY))
        assert not self.forms.refusals

    def read(self):
        self.measurer.bands = self.monitor.bands
        self.measurer.whole_wanted = self.monitor.wants_whole
        return self.measurer.feed(self.sensor.read(), 0)

    def measure(self):
        while not (done := self.read()):
            pass
        (measurement,) = done
        return measurement

    def message_of(self, measurement):
        return decode_frf(pack(self.monitor.judge(*measurement).message))

    def send(self, count):
        return [self.message_of(self.measure()) for _ in range(count)]
