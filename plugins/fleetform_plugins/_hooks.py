"""The built-in plugins' hooks. Each imports its own kind alone, when it is asked."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from fleetform import hookimpl

if TYPE_CHECKING:
    from collections.abc import Callable
    from pathlib import Path

    import typer

    from fleetform import Alarm, Form, Frf, Reader, ReadOptions, Recording, Score, Sensor, SensorSettings, SinkSettings


class _SensorOnUse:
    """An agent runs one sensor, and the others' modules would cost it memory."""

    def __init__(self, module: str, name: str) -> None:
        self.module, self._name = f"fleetform_plugins._sensors.{module}", name

    def __call__(self, settings: SensorSettings) -> Sensor:
        sensor: Sensor = getattr(import_module(self.module), self._name)(settings)
        return sensor


@hookimpl
def fleetform_sensors() -> dict[str, Callable[[SensorSettings], Sensor]]:
    return {
        "simulator": _SensorOnUse("simulator", "Simulator"),
        "replay": _SensorOnUse("replay", "Replay"),
        "serial": _SensorOnUse("serial.sensor", "SerialSensor"),
        "audio": _SensorOnUse("audio", "AudioSensor"),
    }


@hookimpl
def fleetform_readers() -> dict[str, Reader]:
    from fleetform import Reader
    from fleetform._files.text import TABLE_CONTAINER_SUFFIXES
    from fleetform_plugins._readers import lvm, mat, numpy_files, tdms, text, uff, wav

    return {
        "text": Reader((".csv", ".tsv", ".txt", ".dat", ".asc", ".tab", *TABLE_CONTAINER_SUFFIXES), text.read_text),
        "uff": Reader((".uff", ".unv", ".ufb", ".uf", ".uff58"), uff.read_uff),
        "tdms": Reader((".tdms",), tdms.read_tdms),
        "lvm": Reader((".lvm",), lvm.read_lvm),
        "wav": Reader((".wav",), wav.read_wav),
        "mat": Reader((".mat",), mat.read_mat),
        "numpy": Reader((".npy", ".npz"), numpy_files.read_numpy),
        "plain-hdf5": Reader((".h5", ".hdf5", ".hdf"), _read_hdf5),  # leaves "hdf5" to the plugins that have that name
    }


def _read_hdf5(path: Path, options: ReadOptions) -> Recording | list[Frf]:
    """Imported on use, for the memory of an agent that replays another format."""
    from fleetform_plugins._readers.hdf5 import read_hdf5

    return read_hdf5(path, options)


@hookimpl
def fleetform_scorers() -> dict[str, Callable[[Form], Callable[[Frf], Score]]]:
    from fleetform_plugins._onnx.scorer import OnnxScorer

    return {"numpy": lambda form: form.score, "onnx": OnnxScorer}


@hookimpl
def fleetform_sinks() -> dict[str, Callable[[SinkSettings], Callable[[Alarm], None]]]:
    from fleetform_plugins._sinks import command, file, mail, thin_edge, webhook

    return {
        "file": file.FileSink,
        "webhook": webhook.WebhookSink,
        "email": mail.MailSink,
        "command": command.CommandSink,
        "thin-edge": thin_edge.ThinEdgeSink,
    }


@hookimpl
def fleetform_commands(app: typer.Typer) -> None:
    from fleetform_plugins._onnx.export import export

    app.command()(export)
