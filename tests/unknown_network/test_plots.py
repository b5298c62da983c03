import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import FancyArrowPatch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import netmodels as nm
from netmodels.plotting.networks import plot_matrix, plot_network
from tests.unknown_network.panels import draw, model, weights

SIGNED = np.array([[0, 1.0, 0, 0], [0, 0, -0.5, 0], [0.05, 0, 0, 0], [0, 0, 0, 0]])
LABELS = ["$a^$", "b", "c", 4]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def arrows(figure):
    return [a for a in figure.axes[0].get_children() if isinstance(a, FancyArrowPatch)]


def test_arrows_run_from_source_to_target_and_show_the_sign():
    positions = dict(zip(LABELS, [(0, 0), (1, 0), (1, 1), (0, 1)]))
    figure = plot_network(sparse.csr_array(SIGNED), LABELS, positions=positions, threshold=0.1)
    figure.canvas.draw()
    positive, negative = arrows(figure)
    assert_allclose(positive.get_path().vertices[0], (0, 0), atol=0.1)
    assert (positive.get_linestyle(), negative.get_linestyle()) == ("-", "--")
    with pytest.raises(nm.InputError, match="no coordinates for 4"):
        plot_network(SIGNED, LABELS, positions=dict.fromkeys(LABELS[:3], (0, 0)))


def test_the_heat_map_is_centred_on_zero():
    _, ax = plt.subplots()
    assert plot_matrix(SIGNED, LABELS, ax) is ax.figure
    ax.figure.canvas.draw()
    assert ax.images[0].get_clim() == (-1, 1)
    with pytest.raises(nm.InputError, match="square"):
        plot_matrix(SIGNED, LABELS[:3])


def test_plots_of_results():
    fitting = model(draw()[0])
    results = fitting.fit()
    assert len(arrows(results.plot_network())) == results.network.n_edges
    assert_array_equal(results.plot_matrix().axes[0].images[0].get_array(), weights(results))
    assert_array_equal(results.plot_path().axes[1].lines[0].get_ydata(), results.penalty_path.links)
    path, form = fitting.fit_time_varying([2000, 2100]), fitting.reduced_form()
    assert_array_equal(path.plot_params().axes[0].lines[0].get_ydata(), path.params["W(y)"])
    assert_array_equal(form.plot_matrix().axes[0].images[0].get_array(), form.params["x"])
