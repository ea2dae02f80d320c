"""`fleet`, `omgp` and a Mahalanobis distance on peak frequencies, on the same data, at a false-alarm rate of 1%.

The data is the measured beam and the simulated fleet of the acceptance trials, from the folder given (../shared).
"""

import importlib
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import stats

from fleetform import Frf, read_frfs
from fleetform_server import train

RATE = 0.01


def peaks(frf, bands):
    """The log frequency of each band's peak: the centroid of the lines above half its power."""
    found = []
    for band in (frf.between(*each) for each in bands):
        power = np.abs(band.values[0]) ** 2
        found.append(np.average(band.frequency_hz, weights=np.maximum(power - power.max() / 2, 0)))
    return np.log(found)


def mahalanobis(frfs, bands):
    """Hotelling's T² against all training FRFs together."""
    rows = np.array([peaks(frf, bands) for frf in frfs])
    (count, size), inverse = rows.shape, np.linalg.inv(np.atleast_2d(np.cov(rows.T)))
    limit = stats.f.isf(RATE, size, count - size) * size * (count**2 - 1) / (count * (count - size))
    return lambda frf: (error := peaks(frf, bands) - rows.mean(axis=0)) @ inverse @ error > limit


def compare(flags, frfs, bands, cases):
    fleet, omgp = train(frfs, bands=bands), train(frfs, bands=bands, method="omgp", components=4)
    judges = (lambda frf: fleet.score(frf).novel, lambda frf: omgp.score(frf).novel, mahalanobis(frfs, bands))
    for name, tested in cases.items():
        flags[name] += [[judge(frf) for judge in judges] for frf in tested]


def beam(flags, shared):
    names = {"healthy": "healthy", "loss-3": "3% of its mass lost", "loss-6": "6% lost", "loss-9": "9% lost"}
    frfs = {
        f"Measured beam, {name}": list(read_frfs(shared / "data" / "beam" / state)) for state, name in names.items()
    }
    for fold in range(4):
        seen = [frf for n, frf in enumerate(frfs["Measured beam, healthy"]) if n % 4 != fold]
        bands = [(128, 152), (360, 412), (700, 800), (1100, 1215)]
        compare(flags, seen, bands, {name: each[fold::4] for name, each in frfs.items()})


def field(flags, shared):
    sys.path.append(str(shared / "trials"))
    sys.dont_write_bytecode = True
    fleet, rng = importlib.import_module("blades").Fleet(), np.random.default_rng(0)
    blades = [fleet.build(f"blade-{n}", rng) for n in range(16)]

    def measured(each, **fault):
        found = (fleet.measure(blade, rng, **fault) for blade in blades for _ in range(each))
        return [Frf(m.frequency_hz, m.frf, m.coherence, member=m.member, temperature_c=m.temperature_c) for m in found]

    cases = {
        "healthy": measured(60),
        "frequency 0.25% lower": measured(15, drop=0.0025),
        "frequency 2% lower": measured(15, drop=0.02),
        "damping 30% higher": measured(15, damping_factor=1.3),
        "a new weak mode": measured(15, new_mode=0.15),
    }
    compare(flags, measured(40), [(48, 56)], {f"Simulated fleet, {name}": each for name, each in cases.items()})


def main():
    shared, flags = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared"), defaultdict(list)
    if not (shared / "data" / "beam").is_dir():
        raise SystemExit(f"{shared} does not hold the beam data and the trials; give the folder that does")
    beam(flags, shared)
    field(flags, shared)
    print("| Flagged | FRFs | `fleet` | `omgp` | Mahalanobis |\n|---|---|---|---|---|")
    for name, rows in flags.items():
        print(f"| {name} | {len(rows)} |", " | ".join(map(str, np.sum(rows, axis=0))), "|")


if __name__ == "__main__":
    main()
