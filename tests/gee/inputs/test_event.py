"""Which value of an outcome is the event."""

import pytest
from numpy.testing import assert_allclose

import bayespsy as bp
from tests.gee.cases import GAPS, binary, variant


def coded(no, yes):
    return GAPS.assign(outcome=GAPS["outcome"].map({0: no, 1: yes}))


@pytest.mark.parametrize(
    ("no", "yes", "event"),
    [
        ("Not cured", "Cured", "cured "),
        ("control", "case", "case"),
        (2, 1, 1),
        (1, 0, 0),
        (True, False, False),
        ("Yes", "No", "No"),
        ("1", "2", 2),
    ],
)
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_event_is_the_one_named(no, yes, event, family):
    fit = binary(coded(no, yes), event=event, family=family).fit()
    assert_allclose(fit.params, binary(family=family).fit().params)
    for rows in (
        fit.ratios(),
        fit.contrast("age", exponentiate=True),
        fit.marginal_contrast("treat", kind="ratio"),
    ):
        assert f"the event is {yes!r}" in repr(rows)


def test_without_it_the_later_label_counts_with_a_warning():
    with pytest.warns(bp.DataWarning, match="event='control'.*event='case'"):
        fit = binary(coded("control", "case")).fit()
    assert_allclose(fit.coef, -binary().fit().coef)
    assert "the event is 'control'" in repr(fit.ratios())


def test_other_ratios_name_their_outcome():
    assert "Outcome 'count'" in repr(variant("poisson").fit().ratios())
    assert "1 < 2 < 3" in repr(variant("ordinal").fit().ratios())
    assert "against 1" in repr(variant("multinomial").fit().ratios())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": coded("control", "case"), "event": "cases"}, "never 'cases'.*'case'"),
        ({"data": coded("control", "case"), "family": "gaussian"}, "binomial.* with event="),
        ({"data": coded(1, 2)}, "which of 1, 2 is the event, with event="),
        ({"formula": "visit ~ age", "event": 1}, "two levels.*ordinal"),
        ({"trials": "visit", "event": 1}, "success"),
    ],
)
def test_refused(changes, message):
    with pytest.raises((bp.DataError, bp.ModelError), match=message):
        binary(**changes)
