"""Exported studies pass PEtab's own validator, and have the same likelihood."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import calib
from calib.formats.new_files import write_new
from calib.formats.petab.export import petab_files
from calib.formats.study_writer import input_files

petab = pytest.importorskip("petab.v1", reason="PEtab's own library is not installed")
pytestmark = [pytest.mark.usefixtures("unoptimised"), pytest.mark.filterwarnings("ignore:::petab")]

ROWS = {"time": [0, 2, 3, 5, 8], "value": [9, 7.5, 6, 5, 2.5]}
DECAY = {
    "parameters": {"k": 0.2, "dose": 2},
    "compartments": {"X": 10, "Y": 0},
    "flows": [{"name": "moved", "from": "X", "to": "Y", "rate": "k * X"}],
}


def study_of(model=None, entry=None, **keys):
    data = [{"table": ROWS, "observes": "X + 0.1 * Y", "noise": "normal(0.7)"} | (entry or {})]
    keys = {"start": 0, "estimate": {"k": {"bounds": [0.01, 2]}}, "data": data} | keys
    return calib.build_study(model=DECAY | (model or {}), **keys)


def test_the_flu_study_by_petabs_own_likelihood(flu_study, calib_command, tmp_path):
    estimate = {"beta": {"bounds": [0.1, 5]}, "gamma": {"prior": "lognormal(log(0.5), 0.5)"}}
    study = flu_study("lognormal", estimate, scenarios={"half": {"from": "1978-01-25", "scale": {"beta": 0.5}}})
    write_new(tmp_path / "flu", input_files(study.spec))
    result = calib_command("export", tmp_path / "flu", "--petab", tmp_path / "out")
    assert (result.status, "the scenarios are left out: half" in result.err) == (0, True)
    problem = petab.Problem.from_yaml(tmp_path / "out" / "problem.yaml")
    assert not petab.lint_problem(problem)
    beta, gamma, size = problem.parameter_df["nominalValue"][["beta", "gamma", "N"]]

    def rates(_, state):
        return [-beta * state[0] * state[1] / size, beta * state[0] * state[1] / size - gamma * state[1]]

    rows = problem.measurement_df
    ill = solve_ivp(rates, [0, 20], [size - 1, 1], t_eval=rows["time"], rtol=1e-11, atol=1e-11).y[1]
    simulated = rows.rename(columns={"measurement": "simulation"}).assign(simulation=ill)
    theirs = petab.calculate_llh(rows, simulated, problem.observable_df, problem.parameter_df)
    assert study.problem.log_likelihood(study.problem.start) == pytest.approx(theirs)


RETURN = {"flows": [*DECAY["flows"], {"from": "Y", "to": "X", "rate": "Y / 3"}]}
BY_SITE = {name: column * 2 for name, column in ROWS.items()} | {"place": ["north"] * 5 + ["south side"] * 5}
STUDIES = {
    "names and functions": lambda: study_of(
        {
            "parameters": {"k": 0.2, "β": 0.5, "time": 2, "pi": {"times": [1, 4, 4, 6], "values": [1, 2, "k", 0]}},
            "equations": {"X": "-k * X * pi - β * if(t < time, 1, logistic(-t))", "Y": "min(X, 5) + mod(t, 2) - 1"},
            "flows": [],
        },
        {"observes": "X + abs(Y)^1.5 / 100 + floor(t / 2)", "noise": "laplace(0.1 * X + 1)", "offset": 0.5},
        start=-1,
    ),
    "strata and a delay": lambda: study_of(
        {
            "strata": {"age": ["0-4", "5+"]},
            "compartments": {"X": {"by": "age", "value": [4, 6]}, "Y": {"by": "age", "value": 0}},
            "flows": [DECAY["flows"][0] | {"delay": {"mean": 2, "stages": 2}}],
        },
        {"noise": "lognormal"},
        estimate={"k": {"by": "age", "prior": "halfnormal(1)"}, "X": {"prior": "log10_normal(1, 0.3)"}},
    ),
    "sites": lambda: study_of(
        entry={"table": BY_SITE, "site": "place", "noise": "normal"},
        estimate={"k": {"per_site": True, "prior": "exponential(2)"}},
        sites={"north": {"start": -2, "set": {"X": 12, "dose": "1 + t"}}, "south side": {"set": {"Y": "dose"}}},
        start=-2,
    ),
    "events": lambda: study_of(
        {
            "events": [{"at": [-1, 0, 3], "every": "dose", "until": 6, "from": "Y", "to": "X", "amount": "Y / 2"}],
            "resets": [{"at": 5, "set": {"Y": 9}}, {"when": "X < 6.5", "set": {"X": "X + dose"}}],
        }
    ),
    "an equilibrium": lambda: study_of(
        {
            "start_at_equilibrium": True,
            "flows": [{"from": "X", "to": "Y", "rate": "k * X"}, {"to": "X", "rate": "1 + t"}],
            "events": [{"at": 0, "to": "X", "amount": "dose"}],
        }
    ),
    "a steady state": lambda: study_of(
        RETURN | {"resets": [{"at": 0, "settle": {"k": "3 * dose"}}, {"at": [0, 4], "set": {"Y": "k"}}]}
    ),
    "standard errors": lambda: study_of(entry={"table": ROWS | {"se": [1, 2, 1, 3, 1]}, "standard_error": "se"}),
    "steps": lambda: study_of(estimate={"k": {"curve": "steps", "at": [3], "bounds": [0.01, 2]}}),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_is_valid_and_reads_back_with_the_same_posterior(name, tmp_path):
    study = STUDIES[name]()
    write_new(tmp_path, petab_files(study)[0])
    assert not petab.lint_problem(petab.Problem.from_yaml(tmp_path / "problem.yaml"))
    before, after = study.problem, calib.load_study(tmp_path / "problem.yaml").problem
    points = before.start * np.array([[1], [1.1]]) ** np.arange(1, len(before.names) + 1)
    assert after.start.tolist() == before.start.tolist()
    np.testing.assert_allclose(after.log_posterior(points), before.log_posterior(points), rtol=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"entry": {"noise": "negative_binomial"}}, "negative_binomial noise has no equivalent in PEtab"),
        ({"entry": {"autocorrelation": True}}, "autocorrelation has no equivalent"),
        ({"entry": {"rounding": True}}, "rounding has no equivalent"),
        ({"entry": {"observes": "moved", "period": 1}}, "a flow's total over a period has no equivalent"),
        ({"entry": {"table": ROWS | {"value": [9, 7, 6, 5, "<3"]}}}, "a censored value has no equivalent"),
        ({"estimate": {"k": {"prior": "gamma(2, 2)"}}}, "[estimate] k: a gamma prior has no equivalent"),
        ({"estimate": {"k": {"curve": "random_walk", "bounds": [0, 2]}}}, "k: a random walk has no equivalent"),
        ({"model": {"resets": [{"at": 2, "settle": True}]}}, "to settle on the way has no equivalent"),
        ({"model": {"events": [{"at": 1, "every": "1 + k", "to": "X", "amount": 1}]}}, "repeats at estimated times"),
        ({"model": {"resets": [{"at": 0, "settle": True}, {"at": 0, "set": {"X": "Y"}}]}}, "X: a formula at the end"),
        ({"estimate": {}}, "needs data to fit and parameters to estimate"),
    ],
)
def test_what_has_no_equivalent_is_named(problems, keys, message):
    assert message in problems(petab_files, study_of(**keys))[0]
