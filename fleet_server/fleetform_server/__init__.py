"""The fleet's centre: training, store and service. Its public Python API is `train` and `backtest`."""

from typing import TYPE_CHECKING

from fleetform._lazy import lazy_exports

__all__ = ["backtest", "train"]

if TYPE_CHECKING:
    from fleetform_server._backtest.backtest import backtest
    from fleetform_server._training.train import train
else:
    __getattr__ = lazy_exports(__name__, {"_backtest.backtest": ("backtest",), "_training.train": ("train",)})
