"""Ambient spectra of a simulated blade, as an agent measures them, and a form trained on some."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from fleetform._acquire.measurer import Measurer
from fleetform._daemon.config import parse_agent_config
from fleetform_server._training.settings import Settings
from fleetform_server._training.train import fit_live_form
from support.site import agent_table


def ambient_config(folder, channels=("tip", "mid"), **simulator):
    sensor = {"rate_hz": 64, "channels": list(channels), "speed": 1e9, "simulator": {"noise_seed": 0, **simulator}}
    frf = {"input": "ambient", "block": 8192, "averages": 19, "range_hz": [4, 19]}
    return parse_agent_config(agent_table(folder, sensor=sensor, frf=frf), folder)


def spectra(config, count):
    sensor, measurer, found = config.make_sensor(), Measurer(config), []
    while len(found) < count:
        found += [each.frf for each in measurer.feed(sensor.read(), 0)]
    start = datetime(2026, 1, 1, tzinfo=UTC)
    return [replace(each, time=start + timedelta(minutes=10 * n)) for n, each in enumerate(found)]


def trained(config, **settings):
    return fit_live_form(spectra(config, 30), np.zeros(30), Settings(**settings), lambda *_: None)
