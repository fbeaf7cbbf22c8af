from cellfree.reporting.figures.tradeoffs import pareto_frontier
from tests.helpers import rows


def test_the_frontier_has_the_unbeaten_receivers_that_are_not_genie_aided():
    (template,) = rows(["small-cell"], 1)
    bits_and_ser = {
        "a": (0, 0.1),
        "b": (10, 0.2),
        "c": (10, 0.01),
        "d": (20, 0.01),
        "e": (30, 0.0),
        "genie": (5, 0.0),
    }
    candidates = [
        template.model_copy(
            update={"label": label, "fronthaul_bits": bits, "ser": ser, "bound": label == "genie"}
        )
        for label, (bits, ser) in bits_and_ser.items()
    ]
    assert [row.label for row in pareto_frontier(candidates)] == ["a", "c", "e"]
