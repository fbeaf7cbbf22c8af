import numpy as np
import pytest

from cellfree.reporting.figures import panels
from cellfree.reporting.figures.log_axes import make_logarithmic


def number_in(label):
    """Read a label such as 1,600 or 10⁻³ or 2×10⁴."""
    text = label.replace(",", "")
    plain = text.translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
    if plain == text:
        return float(text)
    mantissa, _, power = plain.rpartition("×")
    return float(mantissa or 1) * 10.0 ** int(power.removeprefix("10"))


@pytest.mark.parametrize(
    ("low", "high"), [(0.48, 0.53), (1504, 2034), (3e-5, 4e-5), (0.03, 0.12), (2e3, 3e4), (1e-6, 1)]
)
def test_a_logarithmic_axis_has_several_labels_that_are_all_true(low, high):
    _, (axes,) = panels.grid(1, width=4, height=3)
    make_logarithmic(axes, "y")
    axes.set_ylim(low, high)
    labels = [label for label in axes.get_yticklabels(which="both") if label.get_text()]
    labels = [label for label in labels if low <= label.get_position()[1] <= high]
    assert 2 <= len(labels) <= 9
    for label in labels:
        assert np.isclose(number_in(label.get_text()), label.get_position()[1], atol=0)
