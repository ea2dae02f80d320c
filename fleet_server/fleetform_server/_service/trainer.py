"""The server's chore of training when that is due, in a child process whose crash or hunger harms nothing else."""

import logging
import pickle
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

from fleetform._messages.payloads import now
from fleetform._terminal import printable
from fleetform._units import DAY_S, HOUR_S
from fleetform_server._service import training_process
from fleetform_server._service.config import ServerConfig
from fleetform_server._service.schedule import ABANDONED, plan_training
from fleetform_server._store import attempts
from fleetform_server._store.database import Database

_LOOK_EVERY_S = 15.0
_POLL_S = 0.2
_LONGEST_HOURS = 12  # six times what a fleet of 10,000 should take on one core
_STOPPING_S = 0.5  # systemd signals the child and the server together, and the child may be gone first
_log = logging.getLogger(__name__)


class Trainer:
    def __init__(self, config: ServerConfig, database: Database) -> None:
        self._config, self._database = config, database
        self._pause_s = min(_LOOK_EVERY_S, DAY_S * (config.retrain_days or 1))

    def train_in_time(self, stop: threading.Event) -> None:
        """It pauses first, so that a server which has just started hears from its members before it decides."""
        if not stop.wait(self._pause_s):
            self.train_if_due(stop)

    def train_if_due(self, stop: threading.Event) -> None:
        """The plan is made under the lock, so that what another server or an operator has just done counts."""
        with self._database.lock(attempts.TURN) as ours:
            if ours and self._is_due():
                self._train(stop)

    def _is_due(self) -> bool:
        with self._database.read() as connection:
            abandoned = any(each.outcome == attempts.OPEN for each in attempts.unsuccessful(connection))
            plan = plan_training(self._config, connection, now())
        if abandoned:
            with self._database.write() as connection:
                attempts.close_abandoned(connection, attempts.FAILED + ABANDONED)
            _log.error("training failed: %s", ABANDONED)
        return bool(plan and plan.due)

    def _train(self, stop: threading.Event) -> None:
        with self._database.write() as connection:
            number = attempts.begin(connection, now())
        try:
            ending = self._run_child(number, stop)
        except OSError as error:
            ending = f"{attempts.FAILED}its process could not start ({error}); check the machine's memory"
        with self._database.write() as connection:
            if (outcome := attempts.outcome_of(connection, number)) == attempts.OPEN:
                attempts.finish(connection, number, outcome := ending, now())
        level = logging.ERROR if outcome.startswith(attempts.FAILED) else logging.INFO
        _log.log(level, "training %s", printable(outcome))

    def _run_child(self, number: int, stop: threading.Event) -> str:
        """The outcome, in case the child has recorded none. The config goes by pipe, since it holds secrets."""
        command = [sys.executable, "-P", "-m", training_process.__name__]
        child = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
        assert child.stdin is not None
        _log.info("training a form in process %d", child.pid)
        deadline_s = time.monotonic() + HOUR_S * _LONGEST_HOURS
        try:
            with suppress(BrokenPipeError):  # its exit code will say more
                pickle.dump((self._config, number), child.stdin)
                child.stdin.flush()
            while child.poll() is None:
                if stop.wait(_POLL_S):
                    return attempts.STOPPED
                if time.monotonic() > deadline_s:
                    return f"{attempts.FAILED}it took over {_LONGEST_HOURS} hours; train on fewer bands or channels"
        finally:
            if child.poll() != 0:
                training_process.end_with_workers(child.pid)
                child.kill()
                child.wait()
            with suppress(BrokenPipeError):
                child.stdin.close()
        if child.returncode and stop.wait(_STOPPING_S):
            return attempts.STOPPED
        return attempts.FAILED + _cause_of_death(child.returncode)


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"its process ended with exit code {code}; see the server's log"
    return f"its process was ended by a signal ({signal.strsignal(-code)}); {training_process.MEMORY_ADVICE}"
