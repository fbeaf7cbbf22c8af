import warnings

import matplotlib
import pytest

from cellfree.reporting.figures import panels
from cellfree.reporting.figures.rendering import render

USERS_SETTINGS = {"font.size": 31, "pdf.fonttype": 3, "axes.facecolor": "red", "savefig.dpi": 50}


def draw_a_line():
    figure, (axes,) = panels.grid(1, width=2, height=2)
    axes.plot([0, 1], [0, 1])
    return figure


def fail_to_draw():
    raise ZeroDivisionError


def settings():
    """Read through a copy: reading the backend from rcParams itself would choose one."""
    return dict(matplotlib.rcParams.copy()), list(warnings.filters)


def test_the_users_settings_do_not_change_a_figure():
    usual = render(draw_a_line)
    with matplotlib.rc_context(USERS_SETTINGS):
        assert render(draw_a_line).png == usual.png


def test_drawing_leaves_the_users_settings_as_they_were_even_if_it_fails():
    with matplotlib.rc_context(USERS_SETTINGS):
        before = settings()
        render(draw_a_line)
        assert settings() == before
        with pytest.raises(ZeroDivisionError):
            render(fail_to_draw)
        assert settings() == before
