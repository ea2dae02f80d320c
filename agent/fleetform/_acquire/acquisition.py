"""The thread that keeps a sensor running."""

import contextlib
import threading
import time
from typing import NamedTuple

from fleetform._acquire.measurer import BaseMeasurer, Measurement
from fleetform._acquire.sample_clock import steady_time_s
from fleetform._contracts.sensor import Sensor, failure_text
from fleetform._messages.inbox import Inbox
from fleetform._signals.frf import Frf

_SILENCE_S = 10.0
_RETRY_S = (0.2, 5.0)


class SensorTrouble(NamedTuple):
    """Why no samples are coming, or None now that they come again."""

    fault: str | None


def _held_bytes(measurement: Measurement) -> int:
    if (measured := measurement.frf) is None:
        return 0
    if isinstance(measured, Frf):
        return 2 * measured.values.nbytes  # with its coherence and its grid
    return measured.values.nbytes + measured.frequency_hz.nbytes


class Acquisition:
    """Puts each `Measurement` and `SensorTrouble` into the inbox. Whatever the sensor raises, it is opened again."""

    def __init__(self, sensor: Sensor, measurer: BaseMeasurer, inbox: Inbox) -> None:
        self.last_turn_s = time.monotonic()  # stands still if the sensor's driver hangs
        self._sensor, self._measurer, self._inbox = sensor, measurer, inbox
        self._fault: str | None = None
        self._delay_s = _RETRY_S[0]
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="sensor", daemon=True)

    def __enter__(self) -> "Acquisition":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join(3)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._sensor.open()
                self._read_until_stopped()
            except EOFError as error:
                self._report(f"the sensor has ended: {error}")
                self._delay_s = float("inf")
            except Exception as error:
                self._measurer.counters["sensor_errors"] += 1
                self._report(failure_text(error))
            finally:
                with contextlib.suppress(Exception):
                    self._sensor.close()
            self._measurer.gap()
            self._rest()

    def _rest(self) -> None:
        until_s = time.monotonic() + self._delay_s
        while time.monotonic() < until_s and not self._stopping.wait(min(self._delay_s, 1.0)):
            self.last_turn_s = time.monotonic()
        self._delay_s = min(1.5 * self._delay_s, _RETRY_S[1])

    def _read_until_stopped(self) -> None:
        last_samples_s = time.monotonic()
        while not self._stopping.is_set():
            samples = self._sensor.read()
            self.last_turn_s = time.monotonic()
            if len(samples.values):
                last_samples_s, self._delay_s = self.last_turn_s, _RETRY_S[0]
            elif self.last_turn_s - last_samples_s > _SILENCE_S:
                raise TimeoutError(
                    f"no valid samples for {_SILENCE_S:g} s; check its power, cable, protocol and channels"
                )
            measurements = self._measurer.feed(samples, steady_time_s())
            if len(samples.values):
                self._report(None)
            while measurements:  # and keep none through the next read
                self._hand_over(measurements.pop(0))

    def _hand_over(self, measurement: Measurement) -> None:
        size = _held_bytes(measurement)
        while not (self._inbox.put(measurement, size + 2**18, timeout_s=0.2) or self._stopping.is_set()):
            pass

    def _report(self, fault: str | None) -> None:
        if fault != self._fault:
            self._fault = fault
            self._inbox.put(SensorTrouble(fault and fault[:500]))
