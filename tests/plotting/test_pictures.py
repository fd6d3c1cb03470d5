import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import paleocal
from paleocal import PaleocalError
from paleocal.priors import CORAL_D18O


@pytest.fixture(scope="module")
def ocean():
    return paleocal.datasets.synthetic_ocean(years=10)


@pytest.fixture(autouse=True)
def drawn():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_one_series_shows_its_line_with_units(heron):
    fit = heron.calib.eiv("sst", "d18O")
    ax = fit.calib.plot()
    assert "°C" in ax.get_xlabel() and "‰" in ax.get_ylabel()
    lines = [np.polyfit(*each.get_data(), 1) for each in ax.lines if each.get_linestyle() == "-"]
    assert any(each == approx([fit.slope.item(), fit.intercept.item()]) for each in lines)


def test_a_grid_shows_its_slopes_with_land_masked(ocean):
    fit = ocean.calib.eiv(["sst", "sss"], "d18O")
    ax = fit.calib.plot(predictor="sss")
    shown = [each.get_array() for each in ax.collections if each.get_array() is not None]
    expected = np.sort(fit.slope.sel(predictor="sss").values[fit.status.values == 0])
    assert any(np.array_equal(np.sort(np.ma.compressed(each)), expected) for each in shown)
    assert "synthetic" in ax.get_title()


def test_a_database_gets_a_forest_and_a_site_map(ocean):
    cells = ocean.isel(lat=[0, 7], lon=[0, 20]).stack(record=["lat", "lon"]).reset_index("record")
    ax = cells.assign_coords(record=["land", "$a", "b_^$", "c"]).calib.eiv("sst", "d18O").calib.plot()
    assert "c" in [each.get_text() for each in ax.get_yticklabels()] and len(ax.figure.axes) >= 2


@pytest.mark.parametrize(
    "kind, ridge, words", [("posteriors", 1, "prior"), ("noise", 1, "(A)"), (None, [0.1, 10], "prior")]
)
def test_mepsms_pictures_take_axes(ocean, kind, ridge, words):
    fit = ocean.sel(lat=0, lon=180).calib.mepsm(
        ["sst", "sss"], "d18O", prior=CORAL_D18O, ridge=ridge, return_noise=True
    )
    _, ax = plt.subplots()
    assert fit.calib.plot(kind, ax=ax) is ax and len(plt.get_fignums()) == 1
    assert any(words in each.get_text() for each in ax.get_legend().get_texts())


def test_a_picture_that_does_not_fit_says_what_it_needs(heron):
    fit = heron.calib.eiv("sst", "d18O")
    for kind, message in (("map", "dimension"), ("noise", "return_noise"), ("pie", "Choose from")):
        with pytest.raises(PaleocalError, match=message):
            fit.calib.plot(kind)
