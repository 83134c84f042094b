"""Resets: new values at a time or on a condition, and jumps to a steady state."""

import cloudpickle
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import calib
from calib.solve import STEP, Readout, Solver

pytestmark = pytest.mark.usefixtures("unoptimised", "unrehearsed")


def decay(*resets, **keys):
    parameters = {"k": 0.5, "level": 4.0, "dose": 10.0, "day": 2.0}
    keys = {"compartments": {"X": 10}, "flows": [{"name": "lost", "from": "X", "rate": "k * X"}]} | keys
    return calib.build_model(parameters=parameters, resets=list(resets), **keys)


def exchange(*resets):
    """A and B turn into each other. At rest, A is back / (forth + back) of the total."""
    return calib.build_model(
        parameters={"forth": 0.8, "back": 0.6, "total": 3.0, "before": 0.3},
        compartments={"A": "total", "B": 0},
        equations={"A": "back * B - forth * A", "B": "forth * A - back * B"},
        resets=list(resets),
    )


def solver_of(model, names, times, engine="auto"):
    times = np.array(times, float)
    readout = Readout(tuple(map(sympy.Symbol, names)), times, np.append(times[0], times[:-1]), times)
    return Solver(model, times[0], [readout], engine)


def assert_matches(solver, exact, values, rtol=1e-6):
    """The first formula and its derivatives, against those of a closed form."""
    for name in values:
        lanes = {one: np.full(2, value + 1j * STEP * (one == name)) for one, value in values.items()}
        lanes[name][1] *= 1.07
        found = solver(lanes)[0][0]
        for lane in range(2):
            own = {one: value[lane].real for one, value in lanes.items()}
            ahead, behind = (exact(**own | {name: own[name] + step}) for step in (1e-6, -1e-6))
            assert_allclose(found[:, lane].real, exact(**own), rtol=rtol)
            assert_allclose(found[:, lane].imag / lanes[name][lane].imag, (ahead - behind) / 2e-6, 1e-4, 1e-6)


def test_a_row_at_a_resets_time_is_from_after_it_even_the_first_and_the_last(engine):
    table = calib.simulate(decay({"at": [0, 2, 4], "set": {"X": "X + dose"}}), [0, 2, 4], engine=engine)
    second = 20 / np.e + 10
    assert_allclose(table["X"], [20, second, second / np.e + 10], rtol=1e-6)
    assert_allclose(table["cumulative_lost"], [0, 30 - second, 30 - second / np.e], rtol=1e-6)
    assert table.attrs["warnings"] == ()


def test_a_time_that_is_estimated():
    times = np.array([0, 1, 3.0])

    def exact(day, dose):
        return np.where(times < day, 10 * np.exp(-times / 2), dose * np.exp(-(times - day) / 2))

    solver = solver_of(decay({"at": "day", "set": {"X": "dose"}}), "X", times)
    assert_matches(solver, exact, {"day": 2.0, "dose": 7.0})
    assert_allclose(solver({"day": np.array([0, 1, 3.0])})[0][0].diagonal(), 10)


def test_the_reading_is_between_a_reset_and_an_event_of_the_same_time():
    model = decay({"at": 2, "set": {"X": 8}}, events=[{"name": "culled", "at": 2, "from": "X", "amount": "X / 2"}])
    table = calib.simulate(model, [0, 2, 4])
    assert_allclose(table[["X", "cumulative_culled"]].T, [[10, 8, 4 / np.e], [0, 0, 4]])


def test_a_condition_is_met_again_and_again(engine):
    times = np.array([0, 1, 5, 6.5])

    def exact(k, level, dose):
        first, period = np.log(10 / level) / k, np.log(dose / level) / k
        return np.where(times < first, 10 * np.exp(-k * times), dose * np.exp(-k * ((times - first) % period)))

    solver = solver_of(decay({"when": "X < level", "set": {"X": "dose"}}), ["X", "lost"], times, engine)
    assert_matches(solver, exact, {"k": 0.5, "level": 4.0, "dose": 9.0}, rtol=1e-5)
    found = cloudpickle.loads(cloudpickle.dumps(solver))({})[0][:, :, 0]
    assert_allclose(found[1].sum(), 10 + 3 * 6 - found[0, -1], rtol=1e-5)


def test_a_condition_on_time_with_its_derivative():
    times = np.array([0, 1, 3.0])
    solver = solver_of(decay({"when": "t >= day", "set": {"X": "X + dose"}}), "X", times)
    assert_matches(
        solver, lambda day: 10 * (np.exp(-times / 2) + (times > day) * np.exp((day - times) / 2)), {"day": 2}
    )


@pytest.mark.parametrize(("when", "at_two"), [("t >= 2", 1), ("t > 2", 10 / np.e)])
def test_a_strict_comparison_is_not_yet_true_at_its_time(when, at_two):
    assert_allclose(calib.simulate(decay({"when": when, "set": {"X": 1}}), [0, 2, 4])["X"], [10, at_two, 1 / np.e])


@pytest.mark.parametrize(("at_start", "first"), [(True, 6), (False, 10)])
def test_a_condition_that_holds_at_the_start(at_start, first):
    assert calib.simulate(decay({"when": "X > 5", "set": {"X": 6}, "at_start": at_start}), [0, 1])["X"][0] == first


@pytest.mark.parametrize(
    ("keys", "expected"), [({}, 10), ({"in_turn": True}, 0.5), ({"in_turn": True, "persistent": False}, 1)]
)
def test_a_timed_reset_sets_off_two_others(keys, expected):
    resets = {"when": "X > 15", "set": {"X": 1}}, {"when": "X > 15", "set": {"X": "X / 2"}} | keys
    assert calib.simulate(decay(*resets, {"at": 1, "set": {"X": 20}}), [0, 1])["X"][1] == expected


def test_a_timed_reset_comes_before_a_condition_that_its_time_meets():
    model = decay({"when": "t >= 1", "set": {"X": "2 * X"}}, {"at": 1, "set": {"X": 3}})
    assert calib.simulate(model, [0, 1])["X"][1] == 6


def test_a_steady_state_under_other_values_and_then_a_new_start(engine):
    times = np.array([0, 1, 3.0])

    def exact(before, back, total):
        first = total * back / (before + back)
        last = (first + 1) * back / (0.8 + back)
        return last + (first - last) * np.exp(-(0.8 + back) * times)

    model = exchange({"at": 0, "settle": {"forth": "before"}}, {"at": 0, "set": {"B": 1}})
    assert_matches(solver_of(model, "A", times, engine), exact, {"before": 0.3, "back": 0.6, "total": 3.0}, 1e-5)


def test_what_only_accumulates_settles_too_and_everything_may_empty():
    flows = [{"from": "X", "to": "Y", "rate": "k * X"}, {"from": "X", "rate": "X"}]
    model = decay({"at": 1, "settle": True}, compartments={"X": 9, "Y": 0}, flows=flows)
    assert_allclose(calib.simulate(model, [0, 1])[["X", "Y"]], [[9, 0], [0, 3]], atol=1e-8)
    assert calib.simulate(decay({"at": 0, "settle": True}), [0, 1])["X"].tolist() == [0, 0]


def test_rates_that_are_ten_powers_of_ten_apart():
    equations = {"X": "1e5 * (Y - X)", "Y": "1e-5 * (3 - Y)"}
    model = decay({"at": 0, "settle": True}, compartments={"X": 1, "Y": 1}, flows=[], equations=equations)
    assert_allclose(calib.simulate(model, [0])[["X", "Y"]], 3)


def test_conditions_are_watched_on_the_way_to_a_steady_state():
    """A falls to 2 once, when one unit is added."""
    model = exchange({"at": 0, "settle": True}, {"when": "A < 2", "set": {"B": "B + before"}})
    solver = solver_of(model, "A", [0, 1])
    assert_matches(
        solver, lambda before, back: np.full(2, (3 + before) * back / (0.8 + back)), {"before": 1.0, "back": 0.6}
    )


@pytest.mark.parametrize(
    ("resets", "keys", "cause"),
    [
        ([{"at": 0, "settle": True}], {"flows": [{"to": "X", "rate": "k"}]}, "no steady state to settle in: X keeps"),
        ([{"at": 1, "set": {"X": "log(k - 1)"}, "name": "odd"}], {}, "a value of the reset 'odd' is undefined"),
        ([{"when": "X > 5", "set": {"X": 1}}, {"when": "X < 5", "set": {"X": 9}}], {}, "set each other off"),
    ],
)
def test_a_failure_is_explained(resets, keys, cause):
    with pytest.raises(calib.ComputationError, match=cause):
        calib.simulate(decay(*resets, **keys), [0, 2])


def test_a_reset_before_the_start_is_left_out_and_that_is_said():
    table = calib.simulate(decay({"at": 1, "set": {"X": 3}}), [2, 4])
    assert (table["X"][0], [one.code for one in table.attrs["warnings"]]) == (10, ["event_skipped"])


def test_a_variant_replaces_and_removes_resets():
    base = decay({"name": "refill", "at": 1, "set": {"X": 3}})
    assert calib.build_model(base=base, remove=["refill"]).resets == ()
    (own,) = calib.build_model(base=base, resets=[{"name": "refill", "at": 2, "set": {"X": 3}}]).resets
    assert own.at == (2,)


@pytest.mark.parametrize(
    ("reset", "message"),
    [
        ({"set": {"X": 1}}, "say when it happens"),
        ({"at": 1}, "say what it does"),
        ({"at": "X", "set": {"X": 1}}, "at: cannot use 'X', which varies"),
        ({"at": "2020-01-01", "set": {"X": 1}}, "a date needs a model in years"),
        ({"at": 1, "set": {"k": 1}}, "set: 'k' is no compartment"),
        ({"at": 1, "set": {"x": 1}}, "did you mean 'X'"),
        ({"at": 1, "set": {"X": -1}}, "X: -1 is negative"),
        ({"at": 1, "settle": {"X": 1}}, "settle: 'X' is a compartment"),
        ({"at": 1, "settle": {"k": "2 * k"}}, "circular definition"),
        ({"at": 1, "settle": 3}, "should be true, or a table"),
        ({"at": 1, "set": {"X": 1}, "in_turn": True}, "in_turn: goes with 'when'"),
        ({"when": "X", "set": {"X": 1}}, "expected a comparison"),
        ({"when": "X > 1", "settle": True}, "settle: goes with 'at'"),
    ],
)
def test_mistakes(problems, reset, message):
    assert message in problems(decay, reset)[0]


@pytest.mark.parametrize(
    ("window", "count"),
    [("if(t > 100, 1, 0) * if(t < 100.1, 1, 0)", 1), ("if(mod(t, 24) > 8, 1, 0) * if(mod(t, 24) < 8.5, 1, 0)", 100)],
)
def test_a_short_window_of_time_is_never_missed(window, count):
    model = calib.build_model(
        compartments={"doses": 0},
        equations={"doses": 0},
        resets=[{"when": f"{window} > 0", "set": {"doses": "doses + 1"}}],
    )
    assert calib.simulate(model, [0, 2400])["doses"].iloc[-1] == count


def test_a_reset_that_another_sets_off_takes_its_place_among_those_still_due():
    resets = [
        {"when": "t > 1", "set": {"z": 1}},
        {"when": "z > 0.5", "set": {"y": "2 * y"}, "in_turn": True},
        {"when": "t > 1", "set": {"y": "y + 1", "z": 0}, "in_turn": True},
    ]
    model = calib.build_model(compartments={"y": 1, "z": 0}, equations={"y": 0, "z": 0}, resets=resets)
    assert calib.simulate(model, [0, 2])["y"].iloc[-1] == 3
