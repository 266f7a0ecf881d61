"""Users' names stay text, in notebooks and in plots."""

import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import bayespsy as bp
from tests.across.jobs import every_job

NAMES = ["<b>x</b>", "$cost_1_2$"]


def renamed_fit(job):
    columns = list(job.frame.columns)
    places = {"gee": [1, 2], "mixture": [0, -1]}.get(job.name, [0, 1])
    return job.fit(
        job.frame.rename(columns={columns[i]: x for i, x in zip(places, NAMES, strict=True)})
    )


@every_job
def test_notebook_output_is_escaped(job):
    fit = renamed_fit(job)
    for shown in (fit, fit.summary(), bp.compare(**{NAMES[0]: fit})):
        html = shown._repr_html_()
        assert "<b>" not in html and "&lt;b&gt;x&lt;/b&gt;" in html
        assert NAMES[1] in html and "mathjax_ignore" in html
        assert all(name in repr(shown) for name in NAMES)
    assert "<b>" not in fit.model._repr_html_()


@every_job
def test_every_plot_is_labelled_shows_names_as_typed_and_takes_axes(job):
    fit, seen = renamed_fit(job), ""
    plots = [getattr(fit, name) for name in dir(fit) if name.startswith("plot")]
    if job.name == "gee":
        panel = bp.simulate_panel(np.zeros((80, 3)), alpha=0, dropout=lambda y: 0.8, seed=1)
        model = {"groups": "id", "time": NAMES[1], "dropout": "previous"}
        weighted = bp.GEE("y ~ 1", panel.rename(columns={"time": NAMES[1]}), **model).fit()
        plots[plots.index(fit.plot_weights)] = weighted.plot_weights
    if job.name == "irt":
        items = bp.datasets.load("neat_2pl_p").iloc[:, 15:20].rename(columns={"A01": NAMES[1]})
        grouped = bp.IRT(items, groups=np.resize(NAMES, len(items))).fit()
        plots[plots.index(fit.plot_dif)] = grouped.plot_dif
    for plot in [*plots, bp.compare(**dict.fromkeys(NAMES, fit)).plot]:
        given = {"plot_concomitant": NAMES[1:], "plot_means": NAMES, "plot_dif": NAMES[1:]}.get(
            plot.__name__, []
        )
        axes = np.ravel(plot(*given))
        figure = axes[0].figure
        # As TeX the second name is an error, so drawing it proves that it is not parsed.
        figure.canvas.draw()
        seen += " ".join(text.get_text() for text in figure.findobj(Text))
        assert any(ax.get_xlabel() for ax in axes) and any(ax.get_ylabel() for ax in axes)
        assert "ax" in inspect.signature(plot).parameters
        own = plt.subplots(len(axes))[1]
        assert np.ravel(plot(*given, ax=own))[0] is np.ravel(own)[0]
        plt.close("all")
    assert all(name in seen for name in NAMES)


def test_too_few_axes_are_refused(posterior):
    with pytest.raises(bp.ModelError, match="pass 3 axes"):
        posterior.predictive_check(draws=5).plot(ax=plt.subplots()[1])
