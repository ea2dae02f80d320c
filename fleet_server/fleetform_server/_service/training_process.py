"""The child process of a scheduled training. Standard input brings the config, and ends when the server does."""

import logging
import os
import pickle
import signal
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path

from fleetform._errors import InputError, WorkError
from fleetform._messages.payloads import now
from fleetform_server._service.config import ServerConfig
from fleetform_server._store import attempts
from fleetform_server._store.database import Database

MEMORY_ADVICE = "if memory is short, set training.jobs = 1, or train on fewer bands or channels"
_NICENESS = 10
_FIRST_TO_GO = "1000"  # when Linux runs out of memory, it ends the process with the highest score
_log = logging.getLogger(__name__)


def main() -> None:
    config, number = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    _give_way()
    with closing(config.open_database()) as database:
        outcome = _train(config, database)
        with database.write() as connection:
            attempts.finish(connection, number, outcome, now())


def end_with_workers(leader: int) -> None:
    """`leader` is a training process, which has a process group of its own."""
    with suppress(ProcessLookupError, PermissionError, AttributeError):  # Windows has no such groups
        os.killpg(leader, signal.SIGTERM)


def _train(config: ServerConfig, database: Database) -> str:
    from fleetform_server._service import actions, retrain  # not at the top, since the server imports this module

    try:
        return actions.outcome_of_retrain(retrain.retrain(config, database, lambda *_: None))
    except (InputError, WorkError) as error:
        return f"{attempts.FAILED}{error}"
    except MemoryError:
        return f"{attempts.FAILED}it ran out of memory; {MEMORY_ADVICE}"
    except Exception as error:  # such as a worker that was killed
        _log.exception("training met an unexpected error")
        return f"{attempts.FAILED}an unexpected {type(error).__name__}; see the server's log"


def _give_way() -> None:
    """To intake, for the processor and for memory. Workers inherit both."""
    with suppress(OSError, AttributeError):
        os.nice(_NICENESS)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text(_FIRST_TO_GO)


def _end_with_the_server() -> None:
    os.read(sys.stdin.fileno(), 1)
    end_with_workers(os.getpid())
    os._exit(1)


if __name__ == "__main__":
    main()
