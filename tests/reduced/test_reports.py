"""What the results and the report of a model with arrays hold."""

import numpy as np
import pytest

import fmu_observers as fo
from fmu_observers.common.variables import Variable
from fmu_observers.report.profiles import Profile, profile_section, profiles_of
from tests.reduced.plants import exchanger, solved
from tests.report.test_page import browser as browser, opened as opened_page

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")


def test_results_hold_the_picked_variables_the_unknowns_and_what_is_measured(plant_study):
    plant = exchanger(10)
    log = solved(plant, 20).log
    whole = plant_study(plant, log).estimate()
    result = plant_study(plant, log, variables=["cold[1*]", "mean"]).estimate()
    table = result.to_pandas()
    kept = ["hot[10]", "cold[1]", "cold[10]", "loss", "mean"]
    assert list(table)[:11] == ["time", *kept, *(f"std({name})" for name in kept)]
    assert table.equals(whole.to_pandas()[list(table)]) and "innovation(cold[1])" in table
    assert result.verdict.findings == whole.verdict.findings
    with pytest.raises(KeyError):
        result["hot[1]"]


@pytest.mark.parametrize(
    ("name", "message"), [("warm*", "names no state or output"), ("inlet", "under `outputs` too")]
)
def test_a_variable_that_is_not_there_is_refused(plant_study, name, message):
    plant = exchanger(10)
    with pytest.raises(fo.InputError, match=f"variables: .*{message}"):
        plant_study(plant, solved(plant, 3).log, variables=name).estimate()


def test_arrays_are_found_by_their_names_and_put_in_order():
    names = [f"cell[{i}].T[1]" for i in range(14, 0, -1)] + ["k", "short[1]", "short[2]"]
    names += [f"T[{i},{j}]" for i in range(4) for j in range(5)]
    plane, line = profiles_of([Variable(name, "state") for name in names])
    assert (plane.name, plane.indices.shape, line.name) == ("T[:,:]", (20, 2), "cell[:].T[:]")
    assert line.positions.tolist() == list(range(1, 15))
    assert line.elements[0].name == "cell[1].T[1]"


def test_an_array_of_two_indices_also_gets_a_map_of_its_last_values(plant_study):
    plant = exchanger(10)
    result = plant_study(plant, solved(plant, 3).log).estimate()
    hot, grid = result.run.variables[:10], np.argwhere(np.ones((2, 5)))
    charts = profile_section(result.run, [Profile("hot[:,:]", hot, grid)]).charts
    (plane,) = charts[-1].layers
    assert plane.values.shape == (5, 2) and plane.values[1, 1] == result["hot[7]"][-1]


def test_the_report_draws_each_array_as_a_heat_map(browser, plant_study, tmp_path):
    plant = exchanger(70)
    result = plant_study(plant, solved(plant, 6).log, observer={"rank": 30}).estimate()
    result.report(tmp_path / "report.html")
    page = opened_page(browser, tmp_path / "report.html")
    assert page.locator(".chart .hm").count() == 4
    assert "30 of 141" in page.inner_text("main") and "8 of 140 are drawn" in page.inner_text(
        "main"
    )
    drawn = page.evaluate("Array.from(document.querySelector('.chart')._fullData[0].z[4])")
    np.testing.assert_array_equal(drawn, result["hot[5]"])
