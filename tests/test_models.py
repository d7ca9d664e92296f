"""Real models, each judged by a KKT test on CasADi's reading of its file."""

import pytest

pytest.importorskip("casadi")

from benchmarks import models
from benchmarks.nl_peers import Judge

SECONDS = 120  # so that a slow machine does not decide


def solved(text, y=None):
    answer, result = models.solve(text, SECONDS, y)
    assert answer.success and Judge(text)(answer.x, answer.y) is not None
    return result


@pytest.mark.parametrize("name", ["minlplib-procsyn", "minlplib-minlphi"])
def test_a_start_of_zero_that_is_a_pole(data, name):
    solved(models.text_of(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["turkey", "waterund27", "waterund36", "maxmineig2"])
def test_degenerate_models_end(data, name):
    solved(models.text_of("minlplib-" + name))


@pytest.mark.slow
def test_every_flowsheet(data):
    flowsheets = [name for name in models.names() if name.startswith("idaes")]
    # The last bits of exp decide whether `barrier` solves this one, or ends in restoration.
    flowsheets.remove("idaes-dyn_TGA_example")
    assert len([solved(models.text_of(name)) for name in flowsheets]) == 16


def test_a_simulation_takes_newtons_method(data):
    result = solved(models.text_of("idaes-hda_flowsheet"))
    assert result.solver["strategy"]["name"] == "newton" and result.nhev == 0


def test_the_result_says_that_the_factors_began_to_pivot(data):
    result = solved(models.text_of("idaes-hda_flowsheet_opt"))
    assert result.solver["linear_solver"]["changed_to"] == "feral"


@pytest.mark.parametrize("name", ["minlplib-hydro", "pyomo-car_example"])
def test_restarts(data, name):
    alone, warm = (solved(*start).nit for start in models.restarts_of(name))
    assert max(alone, warm) < solved(models.text_of(name)).nit


def test_a_warm_start_that_stalls_at_a_smoothed_maximum_falls_back(data):
    solved(*models.restarts_of("idaes-methanol_synthesis_opt")[1])
