import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

from rsdist import Optimizer
from rsdist.method.arrays import Array, Mask
from rsdist.method.history.requests import Trial
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved, restore, state_of
from tests.method.searches import SEARCHES

# Snapshots that the second release took of the SEARCHES, with the points that it had been told. Never write them anew.
RELEASED = json.loads(Path(__file__).with_name("released_snapshots.json").read_text())


@dataclass
class Part:
    mask: Mask | None = None
    trials: dict[int, Trial] = field(default_factory=dict)


class Inner:
    _gain: Saved[float] = 0.0


class Outer:
    inner: Saved[Inner]
    values: Saved[list[Array]]
    _ended: Saved[tuple[int, StopReason] | None] = None
    part: Saved[Part]

    def __init__(self):
        self.inner, self.values, self.part, self.cache = Inner(), [], Part(), "not saved"


def test_every_kind_of_value_comes_back_from_strict_json():
    first, second = Outer(), Outer()
    first.inner._gain, first._ended, first.cache = np.inf, (np.int64(3), StopReason.EDGE), "changed"
    first.values = [np.array([[1, -np.inf], [np.nan, 0.1]])]
    first.part = Part(np.array([True, False]), {4: Trial(1, 0.5, 1.0, 2.0, 0.0)})
    inner = second.inner
    restore(second, json.loads(json.dumps(state_of(first), allow_nan=False)))
    assert (second.inner, inner._gain, second._ended, second.cache) == (inner, np.inf, first._ended, "not saved")
    np.testing.assert_array_equal(second.values, first.values, strict=True)
    np.testing.assert_array_equal(second.part.mask, first.part.mask, strict=True)
    assert second.part.trials == first.part.trials


def test_a_missing_name_keeps_its_value_and_an_unknown_one_is_ignored():
    outer = Outer()
    restore(outer, {"ended": [1, "FLAT"], "gone": 1, "part": {"gone": 2}})
    assert (outer._ended, outer.values, outer.part) == ((1, StopReason.FLAT), [], Part())


def restored(name, when, change=lambda snapshot: snapshot):
    search, saved = SEARCHES[name], RELEASED[name][when]
    optimizer = Optimizer(**search.arguments)
    assert optimizer.restore(change(json.loads(json.dumps(saved["snapshot"]))))
    search.tell(optimizer, saved["told"])
    return optimizer


@pytest.mark.parametrize("name", RELEASED)
def test_a_search_that_had_ended_in_the_second_release_stays_ended(name):
    assert restored(name, "ended").reason.name == RELEASED[name]["ended"]["reason"]


@pytest.mark.parametrize("name", RELEASED)
def test_a_search_of_the_second_release_goes_on_with_its_pending_point(name):
    optimizer, saved = restored(name, "midway"), RELEASED[name]["midway"]
    assert optimizer.ask().tolist() == saved["pending"]
    SEARCHES[name].tell(optimizer, saved["pending"])
    (following,) = optimizer.ask().tolist()
    assert following not in saved["told"] + saved["pending"]


def test_a_released_snapshot_with_the_weights_of_other_covariance_terms_goes_on():
    def with_fewer_weights(snapshot):
        del snapshot["search"]["modeller"]["weights"][-3], snapshot["search"]["modeller"]["creased"]
        return snapshot

    optimizer = restored("local", "midway", with_fewer_weights)
    while not optimizer.done:
        SEARCHES["local"].tell(optimizer, optimizer.ask())
    assert optimizer.converged and optimizer.front.objectives.item() < 1e-6


@pytest.mark.parametrize(("when", "stands"), [("midway", False), ("ended", True)])
def test_the_second_releases_verdict_on_a_fit_is_examined_again(when, stands):
    assert restored("fit", when, lambda snapshot: snapshot | {"reason": "SCATTER"}).converged == stands


def test_a_later_releases_snapshot_is_declined():
    assert not Optimizer([0]).restore(Optimizer([0]).snapshot() | {"version": 99})
