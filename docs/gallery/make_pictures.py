"""Run the examples in configs/ on one worker, and draw the gallery's pictures beside this file.

    python docs/gallery/make_pictures.py [--stores FOLDER] [NAME ...]

It needs the examples' simulators, and about ten minutes for all. An example that has a store in FOLDER is only drawn.
"""

import argparse
import csv
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
BLUE, PALE, ORANGE, RED, GREY = "#1d5fb4", "#8fb2de", "#dd8a1e", "#c9352b", "#687385"


def points_of(name, store):
    """Each point as the list of its exported rows, one for each case."""
    command, study = [sys.executable, "-m", "rsdist"], [ROOT / "configs" / name / "study.yaml", "--store", store]
    if not store.exists():
        subprocess.run([*command, "run", *study, "--workers", "1"], check=True)
    table = subprocess.run([*command, "export", *study, "-"], check=True, stdout=subprocess.PIPE, text=True).stdout
    rows = [row for row in csv.DictReader(table.splitlines()) if row.get("fidelity", "fine") == "fine"]
    rows.sort(key=point_number)
    return [list(group) for _, group in groupby(rows, point_number)]


def point_number(row):
    return int(row.get("point") or row["run"])


def numbers(row, *names):
    return np.array([float(row[name] or "nan") for name in names])


def vector(row, name):
    return numbers(row, *(key for key in row if key.startswith(f"{name}[")))


def table(path, **options):
    return np.genfromtxt(ROOT / "configs" / path, names=True, dtype=None, encoding="utf-8", **options)


# Each of these draws one point of its example, from that point's rows.


def fin(axes, rows, **style):
    temperature = vector(rows[0], "temperature")
    axes.plot(np.linspace(0, float(rows[0]["length"]), len(temperature)), temperature, **style)
    axes.set(xlabel="distance from the base (mm)", ylabel="temperature (°C)")


def diode(axes, rows, **style):
    measured = table("diode/iv.tsv")
    axes.semilogy(measured["volts"], -vector(rows[0], "current"), **style)
    draw_measured(axes, measured["volts"], measured["amperes"])
    axes.set(xlabel="voltage (V)", ylabel="current (A)")


def catchment(axes, rows, **style):
    measured, seconds = table("catchment/gauge.csv", delimiter=","), vector(rows[0], "t")
    axes.plot((seconds - seconds[0]) / 3600, vector(rows[0], "q"), **style)
    stamps = measured["timestamp"].astype("datetime64[s]").astype(float)
    draw_measured(axes, (stamps - seconds[0]) / 3600, measured["flow_lps"])
    axes.set(xlabel="time (h)", ylabel="flow (l/s)", xlim=(0, 4))


def pumping_test(axes, rows, **style):
    minutes = 1440 * vector(rows[0], "t")
    heads = [np.append(vector(rows[0], name), np.nan) for name in ("h30", "h90")]
    axes.semilogx(np.tile(np.append(minutes, np.nan), 2), np.concatenate(heads), **style)
    draw_measured(axes, *np.vstack([np.loadtxt(ROOT / f"configs/pumping-test/h{r}.txt") for r in (30, 90)]).T)
    axes.set(xlabel="time (min)", ylabel="head at 30 m and 90 m (m)", xlim=(0.08, 1000), ylim=(-2, 0.1))


def argon(axes, rows, **style):
    rows = rows[:3]  # the rest are the repetitions of `confirm`
    kelvin, measured, simulated = np.transpose([numbers(row, "T", "rho", "rho_sim") for row in rows])
    axes.plot(kelvin, simulated, **style)
    draw_measured(axes, kelvin, measured)
    axes.set(xlabel="temperature (K)", ylabel="density (g/cm³)")


def beam(axes, rows, **style):
    half = numbers(rows[0], "h1", "h2", "h3", "h4", "h5") / 2
    x, y = np.repeat(np.linspace(0, 1000, 6), 2)[1:-1], np.repeat(half, 2)
    axes.plot([*x, *x[::-1]], [*y, *-y[::-1]], **style)
    axes.set(xlabel="distance from the root (mm)", ylabel="outline (mm)")


def bracket(axes, rows, **style):
    wall, tip, radius, centre = numbers(rows[0], "H", "h", "r", "xh")
    hole = centre + radius * np.exp(1j * np.linspace(0, 2 * np.pi))
    x, y = [0, 120, 120, 0, 0, np.nan], np.array([wall, tip, -tip, -wall, wall, np.nan]) / 2
    axes.plot([*x, *hole.real], [*y, *hole.imag], **style)
    axes.set(xlabel="distance from the wall (mm)", ylabel="outline (mm)")
    axes.set_aspect(1, adjustable="datalim")


def diffuser(axes, rows, **style):
    axes.plot([0, 3, 6, 9, 12], [1, *numbers(rows[0], "y1", "y2", "y3"), 2.5], marker=".", **style)
    axes.set(xlabel="distance along the axis (cm)", ylabel="the wall's spline points (cm)")


def yagi(axes, rows, **style):
    half = numbers(rows[0], "Lr", "Ld", "L1", "L2") / 2
    axes.vlines(np.cumsum([0, *numbers(rows[0], "s1", "s2", "s3")]), -half, half, **style)
    axes.set(xlabel="position on the boom (m)", ylabel="elements (m)")


def stubs(axes, rows, **style):
    axes.plot(np.linspace(2.25, 2.55, 9), vector(rows[0], "gamma"), **style)
    axes.set(xlabel="frequency (GHz)", ylabel="reflection coefficient")


def pipes(axes, rows, **style):
    axes.stairs(vector(rows[0], "d"), np.arange(9) + 0.5, baseline=None, linewidth=1.5, **style)
    axes.set(xlabel="pipe", ylabel="diameter (mm)")


def airfoil(axes, rows, **style):
    drag, lift = numbers(rows[0], "CD", "CL")
    axes.plot([0, drag], [0, lift], marker="o", markevery=[1], **style)
    axes.set(xlabel="drag coefficient", ylabel="lift coefficient")
    axes.xaxis.set_major_locator(MaxNLocator(4))


def draw_measured(axes, x, y):
    if "data" not in axes.get_legend_handles_labels()[1]:
        axes.plot(x, y, "o", color="black", markerfacecolor="none", markersize=4, label="data", zorder=3)


def draw_progress(axes, points, label, sign):
    """Plot the objective of each point. Returns the index of the best."""
    values = np.array([numbers(rows[0], "objective")[0] for rows in points])
    feasible, failed = np.array([rows[0]["feasible"] == "true" for rows in points]), np.isnan(values)
    count, cost = np.arange(1, len(points) + 1), np.where(feasible, sign * values, np.inf)
    axes.step(count, sign * np.minimum.accumulate(cost), where="post", color=BLUE, label="best so far", zorder=3)
    axes.plot(count[feasible], values[feasible], ".", color=PALE)
    if (infeasible := ~feasible & ~failed).any():
        axes.plot(count[infeasible], values[infeasible], ".", color=ORANGE, markerfacecolor="none", label="infeasible")
    if failed.any():
        at_bottom = axes.get_xaxis_transform()
        axes.plot(count[failed], np.full(failed.sum(), 0.03), "x", color=RED, transform=at_bottom, label="failed")
    axes.set(xlabel="points", ylabel=label, yscale="log" if label == SQUARES else "linear")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return cost.argmin()


def draw_front(left, right, points):
    runs = np.array([numbers(rows[0], "mass", "sag") for rows in points])
    on_front = np.array([rows[0]["front"] == "true" for rows in points])
    left.semilogy(*runs[~on_front].T, ".", color=GREY, markerfacecolor="none", label="other runs")
    left.semilogy(*runs[on_front].T, ".", color=BLUE, label="front")
    left.set(xlabel="mass (kg)", ylabel="sag (mm)")
    lightest, stiffest = np.flatnonzero(on_front)[runs[on_front].argmin(axis=0)]
    beam(right, points[stiffest], color=GREY, label="stiffest")
    beam(right, points[lightest], color=BLUE, label="lightest")


SQUARES = "sum of squares"
EXAMPLES = {  # how to draw a point, the objective, and -1 if it is maximized
    "fin": (fin, "heat (W)", -1),
    "diode": (diode, SQUARES, 1),
    "catchment": (catchment, SQUARES, 1),
    "pumping-test": (pumping_test, SQUARES, 1),
    "argon": (argon, SQUARES, 1),
    "beam": (beam, "mass (kg)", 1),
    "bracket": (bracket, "mass (g)", 1),
    "bracket-two-meshes": (bracket, "mass (g)", 1),
    "diffuser": (diffuser, "pressure recovery", -1),
    "yagi": (yagi, "worst gain (dBi)", -1),
    "airfoil": (airfoil, "lift / drag", -1),
    "stubs": (stubs, "reflected power", 1),
    "pipes": (pipes, "cost", 1),
}


def draw(name, points):
    figure = Figure(figsize=(8.4, 2.9), dpi=110, layout="constrained")
    left, right = figure.subplots(1, 2)
    if name == "beam-front":
        draw_front(left, right, points)
    else:
        draw_point, label, sign = EXAMPLES[name]
        best = draw_progress(left, points, label, sign)
        draw_point(right, points[0], color=GREY, linestyle="--", label="start")
        draw_point(right, points[best], color=BLUE, label="best")
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=9, borderaxespad=0)
    path = HERE / f"{name}.png"
    figure.savefig(path)
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", default=[*EXAMPLES, "beam-front"])
    parser.add_argument("--stores", type=Path, metavar="FOLDER", default=ROOT / "build/gallery")
    arguments = parser.parse_args()
    arguments.stores.mkdir(parents=True, exist_ok=True)
    for name in arguments.names:
        draw(name, points_of(name, arguments.stores / name))
