import os
import sys
from pathlib import Path

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))  # for real brokers, processes and devices

from speed import ambient, daemons, dashboard, edge, recordings, replay, training

ROWS = {
    "h1": edge.h1,
    "ambient": ambient.ambient,
    "omgp": training.omgp,
    "score": edge.score,
    "serial": edge.serial,
    "csv": recordings.csv,
    "agent": daemons.agent,
    "ambient-agent": daemons.ambient_agent,
    "help": daemons.start_up,
    "scale": training.scale,
    "replay": replay.replay,
    "intake": daemons.intake,
    "page": dashboard.fleet_page,
}

missed = False
for name in sys.argv[1:] or ROWS:
    for text, holds in ROWS[name]():
        print(f"{'ok  ' if holds else 'MISS'} {name:7} {text}", flush=True)
        missed |= not holds
sys.exit(missed)
