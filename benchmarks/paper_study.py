"""The study of Dardeno et al. (2022) on four simulated blades: its table of NMSE and MSD, and its plots."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from fleetform import Frf
from fleetform_server import train

LINES = np.arange(984, 1147) * 800 / 16384
# Two close pairs, as the paper describes. Frequency in Hz, damping ratio and residue are assumptions.
BLADES = [(50.6, 0.0075, 0.016), (50.9, 0.008, 0.0145), (51.95, 0.0078, 0.0145), (52.35, 0.0076, 0.0155)]
PUBLISHED = {
    "single": (55.76, 65.05, 1.01, 0.71),
    "supervised": (2.40, 6.92, 0.99, 0.98),
    "omgp": (2.32, 6.49, 0.76, 0.57),
}
POINTS = {"single": 600, "supervised": 300, "omgp": 600}
METRICS = ("nmse_real", "nmse_imag", "msd_real", "msd_imag")
NOISE = 0.05


def blade_frf(blade, drop=0.0):
    """The fifth bending mode, with the weak close mode that the paper saw beside it."""
    natural_hz, damping, residue = blade
    modes = [(natural_hz, damping, residue), (natural_hz + 0.5, 0.011, residue / 10)]
    return sum(a / (1 - (r := hz * (1 - drop) / LINES) ** 2 - 2j * zeta * r) for hz, zeta, a in modes)


def noisy(values, count, rng):
    return values + NOISE * np.abs(values).max() * (rng.standard_normal((count, LINES.size, 2)) @ [1, 1j])


def print_table(forms):
    print("| Form | NMSE real | NMSE imaginary | MSD real | MSD imaginary |\n|---|---|---|---|---|")
    for method, form in forms.items():
        pairs = zip(METRICS, PUBLISHED[method], strict=True)
        print(
            f"| `{method}` |",
            " | ".join(f"{form.training.metrics[name]:.2f} ({paper:.2f})" for name, paper in pairs),
            "|",
        )
    print("\nThe published figures, from measured blades, are in brackets.")


def plot_fits(forms, path, rng):
    figure, axes = plt.subplots(2, 3, figsize=(13, 6.5), sharex=True, sharey="row", layout="constrained")
    data = np.concatenate([noisy(blade_frf(blade), 1, rng) for blade in BLADES])[:, None]
    for column, (method, form) in zip(axes.T, forms.items(), strict=True):
        for plot, curve, components in zip(column, form.model.curves, form.model.predictives, strict=True):
            scale = curve.trace.scale
            plot.plot(LINES, scale * curve.trace.of([data]).T, ".", color="0.45", markersize=2)
            for each in components:
                (line,) = plot.plot(LINES, scale * each.mean)
                spread = 2 * np.sqrt(each.variance)
                plot.fill_between(
                    LINES,
                    scale * (each.mean - spread),
                    scale * (each.mean + spread),
                    color=line.get_color(),
                    alpha=0.15,
                )
        column[0].set_title(method)
        column[1].set_xlabel("Frequency (Hz)")
    axes[0, 0].set_ylabel("Real part (m/s² per N)")
    axes[1, 0].set_ylabel("Imaginary part (m/s² per N)")
    figure.suptitle("Predictive mean ± 2 standard deviations of each component, over one noisy copy of each blade")
    figure.savefig(path, dpi=100)


def plot_evidence(form, path, rng):
    drops = np.linspace(0, 0.035, 71)
    figure, axes = plt.subplots(1, 4, figsize=(13, 4), sharey=True, layout="constrained")
    for number, (plot, blade) in enumerate(zip(axes, BLADES, strict=True), 1):
        scores = np.array(
            [form.model.evidence([noisy(blade_frf(blade, drop), 200, rng)[:, None]])[0] for drop in drops]
        )
        low, middle, high = np.quantile(scores, [0.01, 0.5, 0.99], axis=1)
        plot.fill_between(100 * drops, low, high, alpha=0.3, label="1% to 99% of copies")
        plot.plot(100 * drops, middle, label="median")
        plot.axhline(form.model.threshold, color="k", linestyle="--", label="threshold")
        blind = (drops >= 0.005) & ((scores > form.model.threshold).mean(axis=1) < 0.5)
        plot.plot(100 * drops[blind], middle[blind], "rx", label="blind spot: on a sister's peak")
        plot.set(title=f"Blade {number} ({blade[0]} Hz)", xlabel="Frequency drop (%)")
        missed = ", ".join(f"{drop:.2%}" for drop in drops[blind])
        print(
            f"Blade {number}", f"is mostly missed at drops of {missed}" if missed else "has no blind spot from 0.5% on"
        )
    axes[0].set_ylabel("Negative log evidence")
    axes[0].set_yscale("asinh", linear_width=400)
    axes[0].set_yticks([-500, 0, 500, 2000, 8000], ["−500", "0", "500", "2000", "8000"])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("build/study"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    frfs = [Frf(LINES, blade_frf(blade), member=f"blade-{n}") for n, blade in enumerate(BLADES, 1)]
    recipe = {"bands": [(48, 56)], "replicate": 20, "noise": NOISE, "seed": arguments.seed}
    forms = {method: train(frfs, method=method, points=points, **recipe) for method, points in POINTS.items()}
    print_table(forms)
    rng = np.random.default_rng(arguments.seed + 1)
    plot_fits(forms, arguments.output / "fits.png", rng)
    plot_evidence(forms["omgp"], arguments.output / "evidence.png", rng)
    print(f"Plots are in {arguments.output}.")


if __name__ == "__main__":
    main()
