import itertools
import random

import pytest

from rsdist.cluster.pool import ConnectedWorker, Slot
from rsdist.controller.mishaps import Mishaps


def new_slot(name="killed"):
    return Slot(ConnectedWorker("address", name, 1, "node", 0))


def tries_of_a_deadly_point(mishaps):
    return next(count for count in itertools.count(1) if mishaps.are_too_many([new_slot() for _ in range(count)]))


@pytest.mark.parametrize("rate", [0.1, 0.2, 0.3])
def test_workers_that_die_at_random_cost_no_point_but_a_deadly_one_is_still_given_up(rate):
    rng, mishaps, longest = random.Random(0), Mishaps(4), 0
    for index in range(20_000):
        own = []
        while rng.random() < rate:
            own.append(new_slot())
            assert index < 20 or not mishaps.are_too_many(own)  # the first ones have nothing to go by
        longest = max(longest, len(own))
        mishaps.note_finished(own)
    assert 4 <= longest < tries_of_a_deadly_point(mishaps) <= 12


def test_losses_with_a_known_cause_neither_count_nor_raise_the_limit():
    mishaps = Mishaps(4, lambda slot: slot.worker.name == "preempted")
    preempted = [new_slot("preempted") for _ in range(50)]
    assert not mishaps.are_too_many([*preempted, new_slot(), new_slot(), new_slot()])
    mishaps.note_finished(preempted)
    assert tries_of_a_deadly_point(mishaps) == 4


def test_a_points_own_victims_do_not_excuse_it():
    mishaps, own = Mishaps(4), [new_slot() for _ in range(4)]
    mishaps.note_finished([Slot(slot.worker) for slot in own])
    assert mishaps.are_too_many(own)
