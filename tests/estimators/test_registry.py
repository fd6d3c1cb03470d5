"""The registry, and its agreement with the accessor, whose signatures are written out for editors."""

import inspect
from dataclasses import fields

import pytest

from paleocal.accessor import METHOD_NAMES, CalibAccessor
from paleocal.estimators.registry import estimators, line_methods, methods, required_errors
from paleocal.fitting.result import Request, result_variables
from paleocal.fitting.run import option_names


def test_a_comparison_keeps_its_released_order():
    released = ["eiv", "wlsxy", "mepsm", "wtls", "ols", "olsbc", "inverse_ols", "rma", "deming", "wald_bartlett"]
    assert line_methods()[:11] == [*released, "sinoma"]


def test_the_help_lists_what_the_registry_has():
    assert sorted(METHOD_NAMES) == sorted(methods())


@pytest.mark.parametrize("method", methods())
def test_an_accessor_method_has_its_estimators_options_and_defaults(method):
    parameters = inspect.signature(getattr(CalibAccessor, method)).parameters.values()
    defaults = {each.name: each.default for each in (*fields(estimators()[method]), *fields(Request))}
    keywords = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert keywords == {name: defaults[name] for name in option_names(method)}


@pytest.mark.parametrize("method", methods())
def test_an_accessor_method_runs_the_estimator_of_its_name(heron, method):
    options = {"n_boot": 20} if "n_boot" in option_names(method) else {}
    fit = getattr(heron.calib, method)("sst", "d18O", **options)
    assert (fit.method, fit.references) == (method, estimators()[method].citation)


@pytest.mark.parametrize("method", estimators())
def test_no_two_estimators_mean_different_things_by_one_variable(method):
    assert estimators()[method].variables.items() <= result_variables().items()


def test_the_errors_needed_follow_the_settings():
    assert required_errors("olsbc") == (True, False) and required_errors("deming", seed=None) == (True, True)
    assert required_errors("deming", noise_ratio=2.0, repair="eigen") == (False, False)


@pytest.mark.parametrize("method", estimators())
def test_a_docstring_cites_the_source_and_points_to_methods_that_exist(method):
    text = inspect.getdoc(getattr(CalibAccessor, method))
    related, references = text.split("See Also\n--------\n")[1].split("\n\nReferences\n----------\n")
    assert references.startswith(estimators()[method].citation.partition(",")[0])
    assert all(
        hasattr(CalibAccessor, name) for line in related.splitlines() for name in line.split(" : ")[0].split(", ")
    )
