import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import QUIET, counted, fixed, mixed, random_trace
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.results.tables import papers_label

ODD = {
    "a": "<script>alert(1)</script>",
    "b": r"cost $\bad{$ & more " + "long " * 20,
    "f": "{{ 7*7 }}",
}


def test_plots_draw_the_numbers_of_the_tables(ozone):
    table = dp.summary(ozone)
    np.testing.assert_allclose(dp.plot_dprob(ozone, 4).lines[0].get_xdata(), table["log_dprob"][:4])
    widths = [bar.get_width() for bar in dp.plot_inclusion(ozone).patches]
    np.testing.assert_allclose(widths, sorted(dp.inclusion(ozone)["probability"], reverse=True))
    np.testing.assert_allclose(
        dp.plot_relevance(ozone).lines[0].get_xdata(),
        np.sort(ozone["posterior"]["bandwidth"][0, 0]),
    )
    ax = dp.plot_model_space(ozone, 256)
    rows = [label.get_text() for label in ax.get_yticklabels()]
    assert ax.collections[0].get_array().tolist() == [
        [row in label.split(" + ") for label in table.index] for row in rows
    ]
    points = dp.plot_weights(ozone, "bic", 1).lines[1].get_xydata()
    assert points[points[:, 1].argmax()] == pytest.approx(
        [dp.classical_weights(ozone, "bic")[table.index[0]], table["weight"].iloc[0]]
    )


@pytest.fixture(scope="module")
def oddly_named():
    idata = dp.evaluate(random_trace(3), "y ~ .", mixed().rename(columns=ODD), **QUIET)
    dp.calibrate(idata, replicates=19, random_seed=0, **QUIET)
    return idata


def test_long_labels_stay_whole(oddly_named):
    def squeezed(text):
        return "".join(text.replace("\\$", "$").split())

    best = dp.summary(oddly_named).index[0]
    assert squeezed(best) == squeezed(dp.plot_dprob(oddly_named).get_yticklabels()[0].get_text())
    text = dp.describe(oddly_named)
    assert "..." not in text
    assert squeezed(best) in squeezed(text[text.index("Leading models") :])


def test_the_plot_of_the_spread_draws_the_residuals_and_the_candidate():
    data = mixed(90)
    idata = fixed("y ~ f", data)
    dots, candidate = dp.plot_spread(idata, "1").axes[0].lines[1:]
    squares = (data["y"] - dp.predict(idata, data, "reference")["mean"]) ** 2
    np.testing.assert_allclose(dots.get_ydata(), squares.groupby(data["f"]).mean() ** 0.5)
    assert candidate.get_ydata()[0] == pytest.approx(data["y"].std())
    values, density = dp.plot_noise(idata).lines[0].get_data()
    np.testing.assert_allclose(density, stats.t(90, scale=np.sqrt(88 / 90)).pdf(values))


@pytest.mark.parametrize("name", [name for name in dp.__all__ if name.startswith("plot_")])
def test_long_and_odd_labels_stay_inside_the_figure(oddly_named, name):
    if name in ("plot_fit", "plot_counts"):
        names = {"count": "visits to any of the clinics, in $ or in kind " * 2, "f": "soil " * 12}
        data = counted()[["count", "a", "f"]].rename(columns=names)
        oddly_named = fixed(f"`{names['count']}` ~ .", data, family="poisson")
    figure = getattr(dp, name)(oddly_named).figure
    figure.canvas.draw()
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.05
    # That box leaves out the width of the axes' own labels.
    assert all(ax.xaxis.label.get_window_extent().x1 <= figure.bbox.x1 for ax in figure.axes)


def test_the_report_is_self_contained_and_names_stay_text(tmp_path):
    dp.report(fixed("y ~ .", mixed().rename(columns=ODD)), tmp_path / "report.html")
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        lambda tag, attributes: tags.append((tag, dict(attributes))),
        texts.append,
    )
    parser.feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert {"script", "link", "a"}.isdisjoint(tag for tag, _ in tags)
    assert all(name in "".join(texts) for name in ODD.values())
    pictures = [
        base64.b64decode(a["src"].removeprefix("data:image/svg+xml;base64,"))
        for tag, a in tags
        if tag == "img"
    ]
    assert len(pictures) == 12
    assert ODD["a"] in "".join(ElementTree.fromstring(pictures[1]).itertext())
    assert not any(re.search(b"<script", picture) for picture in pictures)


def test_the_papers_labels():
    assert [papers_label(np.log(v)) for v in (0.006, 1 / 150, 1 / 20, 1 / 3)] == [
        "very strong",
        "strong",
        "positive",
        "bare mention",
    ]
