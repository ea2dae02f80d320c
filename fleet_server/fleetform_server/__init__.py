"""The fleet's centre: training, store and service. Its public Python API is `train`."""

from typing import TYPE_CHECKING

from fleetform._lazy import lazy_exports

__all__ = ["train"]

if TYPE_CHECKING:
    from fleetform_server._training.train import train
else:
    __getattr__ = lazy_exports(__name__, {"_training.train": ("train",)})
