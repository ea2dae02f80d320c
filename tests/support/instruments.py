"""A structure that is sampled by a clock that is off, and a gauge that is read minute by minute."""

import numpy as np
from msgspec.structs import replace

from fleetform import Samples
from fleetform._acquire.checked_conditions import CheckedConditions
from fleetform._acquire.gauges import Gauges
from fleetform._daemon.config import parse_agent_config
from fleetform._files.form_file import encode_form
from fleetform._files.packing import pack
from fleetform._messages.signed import Signed, sign
from fleetform._signals.conditions import DOUBTFUL
from support.needs import shared
from support.site import KEY, agent_table

DAMPING = 0.01


def receptance(frequency_hz, natural_hz):
    ratio = frequency_hz / natural_hz
    return 1 / (1 - ratio**2 + 2j * DAMPING * ratio)


def shaken(rng, count, true_rate_hz, natural_hz):
    """Columns of force and response, from the formula alone."""
    force = rng.normal(size=count)
    response = np.fft.irfft(np.fft.rfft(force) * receptance(np.fft.rfftfreq(count, 1 / true_rate_hz), natural_hz))
    return np.column_stack([force, response + rng.normal(0, 0.01, count)])


def signed_messages(form, member):
    """The form and the member's baseline, by their kind, as a server would publish them."""
    shipped = encode_form(replace(form, model=replace(form.model, baselines={})))
    return {
        "form": sign(Signed("form", "test", 1, shipped), KEY),
        "baseline": sign(Signed("baseline", "test", 1, pack(form.model.baselines[member]), member, 0, 30), KEY),
    }


def recorded_weather(name):
    """Hour by hour."""
    file = "data/z24/hourly.csv" if name == "temperature_c" else "data/weather/greensboro.csv"
    return np.genfromtxt(shared(file), delimiter=",", names=True)[name]


def between_hours(hourly, step_s):
    return np.interp(np.arange(0, hourly.size - 1, step_s / 3600), np.arange(hourly.size), hourly)


class Gauged:
    """One condition, from a live sensor plugin or, with `table={"topic": "t"}`, from a topic."""

    def __init__(self, folder, name="temperature_c", table=None, speed=None):
        sensor = {"plugin": "replay", "rate_hz": 204.8, "speed": speed or 1}
        tables = {"conditions": {name: table}} if table else {}
        self.config = parse_agent_config(
            agent_table(folder, "b0", sensor=sensor, frf={"block": 2048}, **tables), folder
        )
        self.gauges = Gauges(self.config.gauge_configs())
        self.conditions = CheckedConditions(self.config, self.gauges)
        self._name, self._speed, self._now_s = name, speed, 0.0

    def read(self, value, step_s=600):
        """The conditions of a measurement that lasts `step_s` by the host's clock."""
        self._now_s += step_s
        self.gauges.offer("t", value if isinstance(value, bytes) else str(value).encode())
        samples = Samples(np.empty((0, 3)), live=not self._speed, conditions={self._name: value})
        count = round(step_s * 204.8 * (self._speed or 1))
        self.conditions.add(self.conditions.check(samples, count, self._now_s), count)
        return self.conditions.take()

    def verdicts(self, values, step_s=600):
        """A letter for each: good, doubtful or faulty."""
        letters = ""
        for value in values:
            taken = self.read(value, step_s)
            assert (self._name in taken) != bool(self.conditions.taken_faults)
            letters += "f" if self.conditions.taken_faults else "d" if self._name + DOUBTFUL in taken else "g"
        return letters

    @property
    def fault(self):
        return self.conditions.faults.get(self._name, "")
