import numpy as np
import pytest

from cellfree.reporting.figures import plotting
from cellfree.reporting.figures.tradeoffs import frontier_of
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


@pytest.mark.parametrize(
    "span", [(0.48, 0.53), (1504, 2034), (3e-5, 4e-5), (0.03, 0.12), (2e3, 3e4), (1e-6, 1)]
)
def test_a_logarithmic_axis_has_several_labels_that_are_all_true(span):
    _, (axes,) = plotting.panels(1, 4, 3)
    axes.set(yscale="log", ylim=span)
    plotting.logarithmic(axes.yaxis)
    plain = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", ",")
    labels = [t for t in axes.get_yticklabels(which="both") if t.get_text()]
    labels = [t for t in labels if span[0] <= t.get_position()[1] <= span[1]]
    assert 2 <= len(labels) <= 9
    for label in labels:
        text = label.get_text()
        if text.translate(plain) != text.replace(",", ""):  # it has a power of ten
            text = text.replace("×10", "e") if "×" in text else "1e" + text[2:]
        assert np.isclose(float(text.translate(plain)), label.get_position()[1], atol=0)
