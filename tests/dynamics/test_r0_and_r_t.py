import numpy as np
import pytest
from scipy import integrate

import calib
from calib.dynamics.basic import BasicNumber
from calib.dynamics.effective import EffectiveNumber
from calib.model import built_in_names


def flow(source, target, rate, **more):
    return {key: value for key, value in {"from": source, "to": target, "rate": rate, **more}.items() if value}


def model_of(compartments, flows, infected=("I",), **keys):
    return calib.build_model(time_unit="day", infected=list(infected), compartments=compartments, flows=flows, **keys)


def at_state(model, state, time=0.0):
    states = np.array([float(state[name]) for name in model.compartments])[:, None, None]
    return EffectiveNumber(model, 0)(states, {}, np.array([time])).item()


def test_the_infected_count_in_the_population_without_lowering_r_t():
    model = model_of(
        {"S": 600, "E": 100, "I": 200, "R": 100},
        [
            flow("S", "E", "0.9 * (I + 0.5 * E) * S / N", infection=True),
            flow("E", "I", "0.5 * E"),
            flow("I", "R", "0.25 * I"),
        ],
        infected="EI",
        define={"N": "S + E + I + R"},
    )
    assert at_state(model, model.compartments) == pytest.approx(0.9 * 0.6 * (0.5 / 0.5 + 1 / 0.25))


@pytest.mark.parametrize(
    ("incidence", "expected"),
    [
        ("0.002 * S * I / (1 + 0.01 * I)", 0.002 * 500 / 2 / 0.2),
        ("0.002 * S * I^0.9", 0.002 * 500 * 100**-0.1 / 0.2),
        ("0.002 * S * I * exp(-0.03 * I)", 0.002 * 500 * np.exp(-3) / 0.2),
        ("0.002 * S * (I + 40)", 0.002 * 500 / 0.2),  # imported infections are not caused by these cases
        ("0.002 * (1 + cos(t)) * S * I", 0.002 * (1 + np.cos(2)) * 500 / 0.2),
    ],
)
def test_r_t_is_infections_caused_over_recoveries(incidence, expected):
    model = model_of({"S": 500, "I": 100}, [flow("S", "I", incidence, infection=True), flow("I", None, "0.2 * I")])
    assert at_state(model, model.compartments, time=2) == pytest.approx(expected)


def test_shedding_and_equations():
    equations = {"S": "-b * S * (I + 2 * W)", "I": "b * S * (I + 2 * W) - 0.2 * I", "W": "3 * I - 0.5 * W"}
    model = calib.build_model(
        infected=["I", "W"], parameters={"b": 1e-4}, compartments={"S": 700, "I": 5, "W": 1}, equations=equations
    )
    assert at_state(model, model.compartments) == pytest.approx(1e-4 * 700 * (1 + 2 * 3 / 0.5) / 0.2)


@pytest.mark.parametrize("name", ["education", "awareness", "controls-saturated", "staged-saturated", "needle-haart"])
def test_r_t_is_one_at_an_endemic_equilibrium(name):
    model = calib.load_model(name)
    rates = calib.dynamics.field.Field(model, list(model.derivatives.values()))
    start = calib.dynamics.field.initial_states(model, {}, 1)[0]
    course = integrate.solve_ivp(lambda _, x: rates(x[None], {})[0], (0, 1e5), start, "LSODA", rtol=1e-10, atol=1e-12)
    state = dict(zip(model.compartments, course.y[:, -1], strict=True))
    is_endemic = sum(state[one] for one in model.infected) > 1e-6
    assert at_state(model, state) == pytest.approx(1 if is_endemic else calib.analyze(model).reproduction_number, 1e-4)


def test_r_t_by_age_under_a_scenario_matches_scipy():
    contacts, people = np.array([[9.0, 3], [1, 6]]), np.array([2e3, 6e3])
    model = {
        "time_unit": "day",
        "infected": ["I"],
        "strata": {"age": ["young", "old"]},
        "parameters": {
            "q": 0.05,
            "n": {"by": "age", "value": people.tolist()},
            "c": {"by": ["age", "age"], "value": contacts.tolist()},
        },
        "compartments": {"S": {"by": "age", "value": "n - I"}, "I": {"by": "age", "value": 5}},
        "flows": [flow("S", "I", "q * mix(c, I / n) * S", infection=True), flow("I", None, "0.25 * I")],
    }
    scenarios = {"less": {"from": 10, "scale": {"q": 0.5}}}
    table = calib.project(calib.build_study(model=model, start=0, project={"until": 30}, scenarios=scenarios)).table
    for scenario, later in (("baseline", 0.05), ("less", 0.025)):

        def rates(time, state, later=later):
            new = (0.05 if time < 10 else later) * contacts @ (state[2:] / people) * state[:2]
            return [*-new, *(new - 0.25 * state[2:])]

        course = integrate.solve_ivp(rates, (0, 30), [*(people - 5), 5, 5], t_eval=range(31), rtol=1e-10, atol=1e-9)
        radii = [np.linalg.eigvals(susceptible[:, None] * contacts / people).max() for susceptible in course.y[:2].T]
        own = table[(table["scenario"] == scenario) & (table["output"] == "R_t")]["median"]
        np.testing.assert_allclose(own, np.where(course.t < 10, 0.05, later) * radii / 0.25, rtol=1e-6)


def test_a_model_keeps_an_r_t_of_its_own():
    study = calib.build_study(model="sir", start=0, define={"R_t": "2 * S"}, project={"until": 1})
    assert calib.project(study).table.query("output == 'R_t'")["median"].iloc[0] == 2 * 762


BIRTHS = {"times": [0, 1000], "values": [60, 40]}
INFECTION = flow("S", "I", "5.4 * (1 + 0.3 * cos(2 * pi * t / 365)) * S * I / N", infection=True)


@pytest.mark.parametrize(
    ("immune", "flows"),
    [
        ({"R": "N - S - I"}, [flow("I", "R", "0.2 * I")]),
        ({"R": "N - S - I"}, [flow("I", "R", "0.2 * I"), flow(None, "S", "births")]),
        ({}, [flow("I", None, "0.2 * I"), flow(None, "S", "births")]),
        ({}, [flow("I", None, "0.2 * I"), flow(None, "S", "births"), flow("S", None, "1e-4 * S")]),
        ({"R": 0, "V": "N - S - I"}, [flow("I", "R", "0.2 * I"), flow("S", "V", "0.01 * S")]),
    ],
)
@pytest.mark.parametrize("imports", ["", " + 1e-6 * S"])
def test_r0_of_measles_is_that_of_a_population_without_immunity(immune, flows, imports):
    infection = INFECTION | {"rate": INFECTION["rate"] + imports}
    model = model_of({"S": 4e4, "I": 100, **immune}, [infection, *flows], parameters={"N": 1e6, "births": BIRTHS})
    assert BasicNumber(model, 0)({}).item() == pytest.approx(27)


def test_r0_is_not_given_where_the_population_is_unknown():
    flows = [flow("S", "I", "5.4e-6 * S * I", infection=True), flow("I", None, "0.2 * I"), flow(None, "S", "50")]
    number = BasicNumber(model_of({"S": 4e4, "I": 100}, flows), 0)
    assert np.isnan(number({}).item())
    assert "how many people" in number.fault


@pytest.mark.parametrize("name", [one for one in built_in_names() if one not in ("national", "surveillance")])
def test_r0_of_each_built_in_model_is_its_published_reproduction_number(name):
    model = calib.load_model(name)
    at_risk = 0.5 if name == "awareness" else 1  # its paper leaves out those whom awareness protects in full
    assert at_risk * BasicNumber(model, 0)({}).item() == pytest.approx(calib.analyze(model).reproduction_number)
