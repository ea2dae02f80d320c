"""The plots of what a form has learnt about its conditions."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from fleetform_server._web.conditions import label_of, words_for
from fleetform_server._web.plotly import Figure, figure, line, numbers

_COLOURS = ("#16324f", "#0a7d8c", "#b45309", "#7e22ce", "#4d7c0f")
_DASHES = ("solid", "dash", "dot", "dashdot")  # one fewer than the colours, so that 20 modes all differ


def law_figures(description: Mapping[str, Any]) -> list[Figure]:
    """One for each condition, with a line for each mode. `description` is from `Form.describe`."""
    if not (service := description["service"]):
        return []
    figures = []
    for effect in service["law"]:
        name, values = effect["condition"], numbers(effect["values"])
        modes = zip(service["natural_frequency_hz"], np.transpose(effect["change_percent"]), strict=True)
        lines = [
            line(f"{hz:.4g} Hz", values, change, colour, dash)
            for (hz, change), colour, dash in zip(modes, cycle(_COLOURS), cycle(_DASHES))
        ]
        figures.append(figure(f"The law of {words_for(name)}", label_of(name), "Change of frequency (%)", lines))
    return figures
