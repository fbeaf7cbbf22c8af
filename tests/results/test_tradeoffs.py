from cellfree.results.tradeoffs import frontier_of
from tests.helpers import rows


def test_the_frontier_keeps_what_nothing_beats_and_no_bound():
    (row,) = rows(["small-cell"], 1)
    points = {
        "a": (0, 0.1),
        "b": (10, 0.2),
        "c": (10, 0.01),
        "d": (20, 0.01),
        "e": (30, 0.0),
        "f": (5, 0.0),
    }
    made = [
        row.model_copy(
            update={"label": label, "fronthaul_bits": bits, "ser": ser, "bound": label == "f"}
        )
        for label, (bits, ser) in points.items()
    ]
    assert [row.label for row in frontier_of(made)] == ["a", "c", "e"]
