"""The special mechanisms of the local search, and how to turn each off, for `python -m benchmarks.ablation`."""

from contextlib import ExitStack
from pkgutil import resolve_name
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from rsdist.method.geometry.region import Region
from rsdist.method.local.edge import Poll
from rsdist.method.models.kriging import Kriging
from rsdist.method.models.warp import Warp


class Mechanism(NamedTuple):
    problems: dict[str, int]  # how many of each family of benchmarks/problems/awkward.py it is measured on
    switches: dict  # names under rsdist.method, and what replaces each: a number, or a function without side effects


def first(count, *families):
    return dict.fromkeys(families, count)


def gives(value):
    return lambda *_, **__: value


def _round_region(iterate, step):
    return Region(step.u, 0.25 * max(step.length, 0.01), np.eye(len(step.u)))


def _shared_nugget(kernel, terms, weights, shared, values, *_):
    return Kriging(kernel, [shared], values)


def _empty_poll(slope, rng):
    return Poll(slope._iterate.centre, slope._iterate.region.radius, 0.0, [], [])


def _no_rounding(merit, limits, u, *_):
    return u, np.zeros(0, dtype=np.intp)


NOISY = ("noisy local", "noisy constrained")
FITS = ("exponential fits", "rational fits")
GRIDS = ("grids", "grids with an output constraint", "uneven lists with an output constraint")
MIXED = ("whole and real numbers", "whole and real numbers with an output constraint", "discrete")
SMOOTH, EDGES = ("local", "output constraints"), ("on a curved failing region",)
KINKS, CHOICES, VALLEYS = ("kinks",), ("choices",), ("a steep valley beside walls",)
_SEARCH, _CHOICES = "local.default.DefaultSearch", "choices.strategy.ChoiceStrategy"

# fmt: off
MECHANISMS = {
    "warp": Mechanism(first(12, "local", *VALLEYS) | first(36, "CUTEst"), {
        "models.taylor_fit.likeliest_warp": gives(Warp())}),
    "pairs that interact": Mechanism(first(14, "12 parameters"), {"models.sparse_fit._FEWEST_VARIABLES": np.inf}),
    "mean curvature at kinks": Mechanism(first(8, *KINKS), {
        "local.merit.Merit.mean_hessian": lambda merit, multipliers: merit.hessian(merit.origin, multipliers),
        "local.search._NONSMOOTH_SPEEDUP": 1.0}),
    "thin bands": Mechanism(first(4, "thin bands"), {"local.search.fitted_into_band": lambda region, space: region}),
    "step doubling": Mechanism(first(12, "local", "CUTEst", "bad scaling", *FITS), {
        "local.sampling.doubled_step": lambda iterate: iterate.step()}),
    "sampling by the error": Mechanism(first(18, *SMOOTH, "CUTEst on 8 workers", "paper on 16 workers"), {
        "local.sampling.region_ahead": _round_region}),
    "shorter steps in large fits": Mechanism(first(9, "calibrations"), {
        "local.sampling.cautious_step": lambda iterate, step, _: step}),

    "gradient phase": Mechanism(first(3, "structures"), {"local.gradients.phase._FEWEST_VARIABLES": np.inf}),
    "cliffs left out": Mechanism(first(16, *FITS, "noisy constrained", "noisy least squares"), {
        "models.model_rows._is_on_a_cliff": lambda history, rows, distances: np.zeros(len(rows), dtype=bool)}),
    "a step that came true": Mechanism(first(12, *SMOOTH), {"local.stopping._AS_PREDICTED": 0.0}),

    "loud noise": Mechanism(first(12, "loud noise"), {"local.stopping.LOUD": np.inf}),
    "outliers left out": Mechanism(first(12, "outliers"), {
        "models.modeller.stand_out": lambda errors, *_: np.zeros(len(errors), dtype=bool)}),
    "proof of feasibility": Mechanism(first(12, "noisy limits"), {"local.feasibility_proof.LOUD": np.inf}),
    "printed digits": Mechanism(first(4, *NOISY), {
        "models.noise.digit_spacings": lambda changes: np.zeros(changes.shape[1])}),
    "a nugget for each output": Mechanism(first(16, *NOISY[1:]), {
        "models.taylor_fit._with_own_nuggets": _shared_nugget}),
    "rounding as noise": Mechanism(first(4, "five decimals with output constraints"), {
        "local.grid.Grid.rounding_errors": 0.0}),
    "noise probe": Mechanism(first(8, *NOISY, "local"), {f"{_SEARCH}._probe_noise": gives([])}),
    "widening under noise": Mechanism(first(12, *NOISY) | first(8, "short first steps under noise"), {
        "local.stopping.WIDEST_FOR_NOISE": 0}),
    "smoothed centre": Mechanism(first(12, *NOISY), {
        "local.search.Search._smoothed_best": lambda search, surrogate, merits, noise: int(merits.argmin())}),
    "checks": Mechanism(first(12, *NOISY, *FITS), {"local.sampling.check_places": lambda iterate, *_: iterate.u[:0]}),
    "valley floor": Mechanism(first(12, *NOISY), {"local.hidden_gain._on_the_floor": lambda u, *_: u}),
    "roughness as noise": Mechanism(first(8, "noisy local", "staircases"), {
        "local.stopping.StoppingTest._is_lost_in_roughness": gives(False)}),

    "wall": Mechanism(first(2, *EDGES), {"local.search.find_wall": gives(None)}),
    "poll": Mechanism(first(2, *EDGES), {"local.edge.Slope.poll": _empty_poll}),
    "long steps past failures": Mechanism(first(32, "failing islands") | first(24, "random failures"), {
        "local.edge.Slope.long_steps": gives([])}),

    "scatter of a fit": Mechanism(first(8, *FITS), {"local.stopping._scatter": gives(0.0)}),
    "proof of a fit's noise": Mechanism(first(8, *FITS, "noisy least squares"), {
        "local.sampling.is_noise_proven": gives(True)}),
    "secant errors at bounds": Mechanism(first(10, *VALLEYS, "output constraints"), {
        "local.hidden_gain._secant_errors": lambda iterate, hessian, normals: np.zeros(len(normals))}),
    "plateau check": Mechanism(first(4, "thresholds"), {"local.plateau.unseen_axes": gives([])}),
    "widening on a plateau": Mechanism(first(5, "flat starts"), {"local.plateau._WIDENINGS": 0}),
    "kink guard": Mechanism(first(8, *KINKS), {"local.stopping.is_on_a_kink": gives(False)}),
    "tip of a cone": Mechanism(first(8, *KINKS), {"local.stopping.is_at_a_tip": gives(False)}),
    "fresh start": Mechanism(first(6, *KINKS, "staircases", *FITS), {
        "local.restart.PastSearches.has_gained_since_stall": gives(False)}),
    "known minimum": Mechanism(first(4, "restarts"), {"local.restart.PastSearches.has_minimum_near": gives(False)}),
    "return to feasible": Mechanism(first(8, *GRIDS, *MIXED, NOISY[1]), {
        "local.search.Search._return_to_feasible": gives(False)}),

    "rounding by branching": Mechanism(first(3, *GRIDS, *MIXED[:2]), {"local.step.best_rounding": _no_rounding}),
    "early grid probes": Mechanism(first(8, *MIXED), {f"{_SEARCH}._probe_grid": gives([])}),
    "grid neighbours": Mechanism(first(6, *GRIDS), {"local.grid.Grid.neighbours": gives([])}),
    "grid moves": Mechanism(first(6, *GRIDS), {"local.grid_check.candidates": gives([])}),
    "longer grid moves": Mechanism(first(8, *GRIDS, "an equality on a grid"), {"local.grid_moves._DEPTH": 1}),
    "readjusting on the model": Mechanism(first(8, *MIXED[:2]), {"local.grid_moves._MOST_SOLVED": 0}),
    "least penalties": Mechanism(first(8, *GRIDS, *MIXED), {
        "local.merit.Merit.break_even_penalties": lambda merit, u: np.zeros(merit._hard)}),
    "wide model": Mechanism(first(8, *MIXED), {"local.grid_moves.wide_iterate": gives(None)}),
    "model of the reals alone": Mechanism(first(12, *MIXED), {"local.default.at_own_levels": gives(None)}),
    "runners-up": Mechanism(first(8, *MIXED), {"local.grid_check.steps_of_runners_up": gives({})}),

    "comparison of choices": Mechanism(first(16, *CHOICES), {"choices.strategy.points_to_compare": gives(None)}),
    "screening of choices": Mechanism(first(16, *CHOICES), {f"{_CHOICES}._trusts_model_on": gives(False)}),
    "descents before screening": Mechanism(first(16, *CHOICES), {f"{_CHOICES}._trusts_model_on": gives(True)}),
    "early probes of choices": Mechanism(first(16, *CHOICES), {f"{_CHOICES}._probes": gives([])}),
}
# fmt: on


def original_of(name):
    """Raises if the name is gone."""
    return resolve_name(f"rsdist.method.{name}")


def patched(replacements):
    stack = ExitStack()
    for name, replacement in replacements.items():
        stack.enter_context(patch(f"rsdist.method.{name}", replacement))
    return stack
