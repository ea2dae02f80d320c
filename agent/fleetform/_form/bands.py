"""The bands that a form watches."""

from fleetform._form.form import Model
from fleetform._form.service.model import ServiceModel


def watched_bands(model: Model) -> tuple[tuple[float, float], ...]:
    """From and to, in Hz. A score depends on no line outside them. A form from a mode table has none."""
    if isinstance(model, ServiceModel) and model.ambient:
        return tuple((band.low_hz, band.high_hz) for band in model.ambient)
    return tuple((float(lines[0]), float(lines[-1])) for lines in model.grid.bands)
