"""The fleet's centre: training, store and service. Its public Python API is `track_modes`, `train` and `backtest`."""

from typing import TYPE_CHECKING

from fleetform._lazy import lazy_exports

__all__ = ["backtest", "track_modes", "train"]

if TYPE_CHECKING:
    from fleetform_server._backtest.backtest import backtest
    from fleetform_server._tracking.track import track_modes
    from fleetform_server._training.train import train
else:
    __getattr__ = lazy_exports(
        __name__,
        {"_backtest.backtest": ("backtest",), "_tracking.track": ("track_modes",), "_training.train": ("train",)},
    )
