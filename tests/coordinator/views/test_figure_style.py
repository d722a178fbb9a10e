import pytest

from cachefleet.coordinator.views.figure_style import new_figure, save

BROKEN_MATHTEXT = r"$\frac{$ 站"


@pytest.mark.slow
def test_users_text_is_not_parsed_as_mathtext(tmp_path):
    figure, (axes,) = new_figure()
    axes.plot([BROKEN_MATHTEXT, r"$\nonsense$"], [1, 2], label=BROKEN_MATHTEXT)
    axes.set(title=BROKEN_MATHTEXT, xlabel=BROKEN_MATHTEXT)
    axes.legend()
    save(figure, tmp_path / "new" / "plot.png")
    assert (tmp_path / "new" / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_logarithmic_axes_keep_their_exponents(tmp_path):
    figure, (axes,) = new_figure()
    axes.loglog([1, 1e6], [1, 5])
    save(figure, tmp_path / "plot.svg")
    labels = [*axes.get_xticklabels(), *axes.get_yticklabels(minor=True)]
    assert all(label.get_parse_math() for label in labels)
