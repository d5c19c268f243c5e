from types import SimpleNamespace

import pytest

from edge.matching.ranking import Ranking


@pytest.mark.parametrize(
    ("explained", "other_pinned", "since_s", "admitted"),
    [(0.2, 3, 0.1, False), (0.5, 3, 0.1, True), (0.2, 2, 0.1, True), (0.2, 3, 1.0, True)],
    ids=["outranked", "nearly as good", "the other leaves a direction open", "the other is silent"],
)
def test_a_scanner_that_sees_little_of_the_map_yields_only_to_one_that_pins_the_pose(
    explained, other_pinned, since_s, admitted
):
    ranking = Ranking()
    assert ranking.admits("high", 0.0, SimpleNamespace(explained=0.8, pinned=other_pinned))
    assert ranking.admits("low", since_s, SimpleNamespace(explained=explained, pinned=3)) == admitted
