"""The backtest, from a mode table on disk."""

import subprocess
import sys
import tempfile
from pathlib import Path

from fleetform import read_modes
from fleetform._files.mode_table import write_mode_table
from fleetform_server import backtest
from speed.edge import scored_frf
from speed.timing import best_times
from support.processes import FLEETFORM
from support.service import history

HALF_HOUR_S = 1800

# A child's ru_maxrss starts at its parent's size, which earlier rows have raised. So a small one starts it.
PEAK_OF_COMMAND = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], capture_output=True, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def replay():
    form, frf = scored_frf(in_service=False)
    with tempfile.TemporaryDirectory() as folder:

        def saved(days, rotors):
            table, path = history(days, rotors=rotors, step_s=HALF_HOUR_S), Path(folder, f"{days}.csv")
            write_mode_table(table, path)
            return path, len(table)

        def replaying(path):
            return lambda: backtest(read_modes(path), conditions=["rotor_rpm"])

        (year, rows), (short, _), (long, _) = saved(365, 4), saved(146, 1), saved(1460, 1)
        scores_s, year_s = best_times(lambda: [form.score(frf) for _ in range(1000)], replaying(year), rounds=2)
        row_s, score_s = year_s / rows, scores_s / 1000
        yield (
            f"{row_s * 1e6:.0f} µs a row, reading and retraining included: {row_s / score_s:.3f} of one FRF's score "
            "(at most 0.2)",
            row_s <= 0.2 * score_s,
        )
        short_s, long_s = best_times(replaying(short), replaying(long), rounds=3)
        yield f"four years of a rotor take {long_s / short_s:.1f}× a tenth of that (at most 12)", long_s <= 12 * short_s

        command = [FLEETFORM, "backtest", year, "--condition", "rotor_rpm", "--report", Path(folder, "report.html")]
        peak_mib = int(subprocess.check_output([sys.executable, "-c", PEAK_OF_COMMAND, *command])) / 1024
        yield (
            f"{rows:,} rows, with the report, peak at {peak_mib:.0f} MiB (at most 500)",
            peak_mib <= 500,
        )
