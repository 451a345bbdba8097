"""Which nodes new jobs keep off, when the batch system has no place that is off them all."""

from rsdist.cluster.nodes import Nodes


def with_bad(*names):
    nodes = Nodes(lambda text: None, can_avoid=True)
    for name in names:
        nodes.blame(name)
        nodes.blame(name)
    return nodes


def test_when_all_nodes_are_bad_only_the_last_stays_avoided_and_the_others_start_afresh():
    nodes = with_bad("b", "a", "c")
    nodes.note_no_place(nodes.avoided(), nodes.avoided(only_one=True))
    nodes.blame("a")
    assert nodes.avoided() == {"c"}
    nodes.blame("a")
    assert nodes.avoided() == {"a", "c"}


def test_a_second_opinion_on_a_bad_node_does_not_open_it_to_other_jobs():
    nodes = with_bad("a")
    nodes.avoid_once("b")
    wished, granted = nodes.avoided(), nodes.avoided(only_one=True)
    assert (wished, granted) == ({"a", "b"}, {"b"})
    nodes.note_no_place(wished, granted)
    nodes.note_submission(granted)
    assert (nodes.avoided(), nodes.can_avoid("b")) == ({"a"}, True)


def test_a_node_is_taken_for_the_only_one_when_it_cannot_be_avoided_alone():
    nodes = with_bad("a")
    nodes.avoid_once("b")
    nodes.avoid_once("c")
    nodes.note_no_place(nodes.avoided())
    assert (nodes.avoided(), all(map(nodes.can_avoid, "abc"))) == ({"b"}, True)
    nodes.note_no_place(nodes.avoided())
    assert (nodes.avoided(), nodes.can_avoid("b")) == ({"c"}, False)
