"""The maps against the figures and the physics in Yan et al. 2010."""

import numpy as np
import pytest

from quietbore.dsp.head_maps import flow_map, nod_map, roll_map, standard_positions
from quietbore_sim.signals.montage import electrodes, on_scalp

CAP = electrodes(256)[1]
LEFT, RIGHT, FRONT = on_scalp([90, 90, 90], [180, 0, 90])


def test_nod_spans_the_range_of_figure_6():
    microvolts = nod_map(CAP, 0.44, 3.0)
    assert [microvolts.min(), microvolts.max()] == pytest.approx([-200, 200], rel=0.05)


def test_flow_spans_the_range_of_figure_8_and_is_positive_on_the_left():
    microvolts = flow_map(np.array([LEFT, RIGHT, FRONT]), (0, 0.126, 0), 3.0)
    assert microvolts == pytest.approx([8, -8, 0], abs=0.2)


def test_flow_along_the_field_gives_nothing():
    assert not flow_map(CAP, (0, 0, 1), 3.0).any()


@pytest.mark.parametrize(("model", "axis"), [(nod_map, (-1, 0, 0)), (roll_map, (0, -1, 0))])
@pytest.mark.parametrize(("polar", "azimuth"), [(30, 20), (90, 144), (110, -70)])
def test_rotation_is_the_scalp_potential_plus_the_integral_along_the_lead(
    model, axis, polar, azimuth
):
    """Equation 5, worked numerically in place of the closed form."""
    spin, field = np.radians(0.44) * np.array(axis), np.array([0, 0, -3.0])
    lead = on_scalp(np.linspace(0, polar, 2000), np.full(2000, azimuth))
    motional_field = np.cross(np.cross(spin, lead), field)
    along_lead = np.trapezoid(motional_field, lead, axis=0).sum()
    # The potential grows as radius squared, and its slope balances the field at the scalp.
    potential = motional_field[-1] @ lead[-1] / 2
    assert model(lead[-1], 0.44, 3.0) == pytest.approx(1e6 * (potential - along_lead), rel=1e-5)


def test_standard_names_lie_where_the_ten_twenty_system_puts_them():
    names, positions = electrodes(19)
    assert standard_positions(names) == pytest.approx(positions, abs=0.004)


def test_names_are_known_in_any_case_and_by_their_older_form():
    older, prefixed, unknown = standard_positions(["t3", "EEG FPZ", "E21"])
    assert older == pytest.approx(LEFT, abs=0.004)
    assert prefixed == pytest.approx(FRONT, abs=0.004)
    assert np.isnan(unknown).all()
