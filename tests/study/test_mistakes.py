"""Each mistake in a study has one message, with its place, its cause and the nearest valid name."""

import datetime

import pandas as pd
import pytest

import calib

DATE = datetime.date
DATA = {"dataset": "boarding_school", "observes": "I", "noise": "poisson"}
FLU = {"model": "sir", "start": DATE(1978, 1, 21), "estimate": {"beta": {"bounds": [0.1, 5]}}, "data": [DATA]}


def data(values=None, **keys):
    own = {"dataset": None, "table": pd.DataFrame({"day": [1, 2], "n": values})} if values else {}
    return {"data": [DATA | own | keys]}


def beta(**keys):
    return {"estimate": {"beta": keys}}


def scenario(**keys):
    return {"scenarios": {"a": {"from": DATE(1978, 1, 25), "scale": {"beta": 0.5}} | keys}}


MISTAKES = [
    ({"model": None}, "'model' is missing"),
    ({"model": "sirr"}, "model: unknown model 'sirr'; did you mean 'sir'?"),
    ({"model": "models\new.toml"}, "write a Windows path with /"),
    ({"format": 2, "later": 1}, "study format 2, and this calib reads up to format 1"),
    ({"estimate": None, "estimates": FLU["estimate"]}, "unknown key 'estimates'; did you mean 'estimate'?"),
    ({"engine": "scipi"}, "did you mean 'scipy'?"),
    ({"preset": "a"}, "preset: unknown preset 'a'"),
    ({"start": "21/01/1978"}, "start: should be a number, or a date such as 2020-03-15"),
    ({"start": 0}, "the study's `start` must be a date too"),
    ({"start": DATE(1978, 1, 23)}, "row 2: 1978-01-22 is before the start, 1978-01-23"),
    ({"model": {"base": "sir", "time_unit": "generation"}}, "dates need a model with a time_unit"),
    ({"set": {"gama": 1}}, "[set]: unknown name 'gama'; did you mean 'gamma'?"),
    ({"set": {"gamma": "1 / d"}}, "[set] gamma: unknown name 'd'"),
    ({"set": {"start": 0}}, "'start' belongs at the top of the file"),
    ({"set": {"beta": 1}}, "[estimate] beta: is also in [set]"),
    ({"set": {"gamma": "a"}, "define": {"a": "gamma"}}, "circular definition"),
    ({"set": {"gamma": {"file": "absent.csv"}}}, "[set] gamma: "),
    ({"parameters": {"N": 1}}, "[parameters] N: this name is in use already; change its value in [set]"),
    ({"define": {"ill": "I +"}, **data(observes="ill")}, "[define] ill: expected a number"),
    ({"estimate": {"bta": {"bounds": [0, 1]}}}, "[estimate]: unknown parameter 'bta'; did you mean 'beta'?"),
    ({"estimate": {"sigma": {"bounds": [0, 1]}}}, 'noise = "normal(sigma)"'),
    ({"estimate": {"beta": [0, 1]}}, "write it as beta = { bounds = [lower, upper] }"),
    (beta(bounds=[5, 1]), "[estimate] beta: bounds: the lower, 5, must be below the upper, 1"),
    (beta(bounds=[1]), "bounds: needs two values"),
    (beta(bounds=[0, float("nan")]), "should be a number, or inf for no limit"),
    (beta(bounds=[0, 1], start=2), "start: 2 is outside the bounds"),
    (beta(prior="norml(0, 1)"), "did you mean 'normal'?"),
    (data(observes="infectons"), "observes: unknown name 'infectons'; did you mean 'infections'?"),
    (data(observes="cumulative_infections"), 'write observes = "infections" and cumulative = true'),
    (data(observes=None), "'observes' must say"),
    (data(observes=None, observe="I"), "unknown key 'observe'; did you mean 'observes'?"),
    (data(noise="negbin"), "did you mean 'negative_binomial'?"),
    (data(noise="poisson(2)"), "poisson takes no argument"),
    (data(noise="normal(sd)"), "needs an entry in [estimate] or [set]"),
    (data(noise="negative_binomial(I)"), "'I' varies with time"),
    (data(noise="normal(0)"), "0 must be above 0"),
    (data(noise="binomial"), "needs the number tested"),
    (data(noise="bounds"), "needs published limits"),
    (data(autocorrelation=True), "not with counts"),
    (data(noise="student_t", autocorrelation=0.5), "logit_normal or bounds noise, not with student_t"),
    (data(noise="student_t(4, 10)"), "one argument, the scale; degrees_of_freedom is a key of its own"),
    (data(noise="student_t", degrees_of_freedom=0), "degrees_of_freedom"),
    (data(noise="normal", degrees_of_freedom=4), "goes with student_t noise, not with normal"),
    (data(noise="t"), "did you mean 'student_t'?"),
    (data(dataset="boarding"), "did you mean 'boarding_school'?"),
    (data(dataset="uganda"), "'indicator' is missing; choose from "),
    (data(dataset=None), "give a 'file', a 'dataset'"),
    (data(file="a.csv"), "give only one of"),
    (data(until=DATE(1977, 1, 1)), "no values between 'from' and 'until'; they run from 1978-01-22 to 1978-02-04"),
    (data([3, -1]), "row 3: the value -1 is negative"),
    (data([0, 1], noise="lognormal"), "row 2: the value 0 has no logarithm"),
    (data([1, 2], cumulative=True), "'observes' must name a flow"),
    (data([1, 2], value="m") | beta(curve="random_walk"), "unknown column 'm'"),
    (data(dataset=None, file="absent.csv", site="a") | beta(per_site=True), "no such file"),
    ({"data": pd.DataFrame({"day": [1, 2], "I": [3, 4]})}, "'observes' must say"),
    ({"data": [DATA, DATA]}, "two series have this name"),
    ({"data": []}, "[project] until: is needed in a study that has no data"),
    ({"project": {"until": 1979}}, "1979 looks like a year"),
    ({"project": {"until": DATE(1977, 1, 1)}}, "is before the start"),
    ({"project": {"until": DATE(9000, 1, 1)}}, "more than the limit of 1,000,000"),
    ({"project": {"outputs": "i"}}, "unknown output 'i'; did you mean 'I'?"),
    ({"sample": {"max_steps": True}}, "should be a number, not true or false"),
    ({"scenarios": [{}], "decisions": {"strategies": ["a"]}}, "write [scenarios] or [scenarios.NAME]"),
    ({"scenarios": {"baseline": scenario()["scenarios"]["a"]}}, "give this scenario another name"),
    (scenario(scale={"bta": 1}), "[scenarios.a]: scale: bta: unknown parameter 'bta'; did you mean 'beta'?"),
    (scenario(scale={"S": 0.5}), "changes rates, not compartments"),
    (scenario(scale={"beta": -0.3}), "30% less is 0.7"),
    (scenario(scale=0.5), "scale: should be a table"),
    (scenario(scale=None), "changes nothing"),
    (scenario(set={"beta": 1}), "in both 'set' and 'scale'"),
    (scenario(**{"from": "soon"}), "from: should be a number, or a date"),
    (scenario(**{"from": DATE(1980, 1, 1)}), "after the projection ends"),
    (scenario(delay=1), "either 'from' (a time) or 'delay'"),
    (scenario(until=DATE(1978, 1, 24)), "not after it begins at 1978-01-25"),
    (scenario(duration=1, ramp=2), "before its ramp does"),
    (scenario(combine=["a"]), "circular"),
    (scenario(combine=["b"]), "combine: unknown scenario 'b'"),
    (scenario() | {"decisions": {"budget": 1}}, "needs costs"),
]


@pytest.mark.parametrize(("change", "message"), MISTAKES, ids=[message[:30] for _, message in MISTAKES])
def test_one_mistake_is_one_message(change, message, problems):
    (problem,) = problems(calib.build_study, **FLU | change)
    assert message in problem


MODEL = """
time_unit = "day"
[parameters]
beta = 1
gamma = "1 / duraton"
duration = 2
[compartments]
S = 99
I = 1
[[flows]]
name = "infections"
from = "S"
to = "i"
rate = "beta * S * I +"
"""
STUDY = """
model = "model.toml"
titel = "Several mistakes"
[estimate]
beta = { bounds = [5, 1] }
gamma = { bounds = [0, 1] }
[[data]]
file = "absent.csv"
observes = "infectons"
[[data]]
dataset = "boarding_school"
observes = "infections"
noise = "poison"
[scenarios.a]
from = 1978-01-25
scale = { bta = 0.5 }
"""


@pytest.mark.parametrize("command", ["check", "run"])
def test_the_model_s_and_the_study_s_mistakes_come_together(command, tmp_path, monkeypatch, calib_command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.toml").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    status, out, err = calib_command(command, "study.toml")
    expected = [
        "did you mean 'title'?",
        "model model.toml: [parameters] gamma: unknown name 'duraton'; did you mean 'duration'?",
        "model model.toml: [[flows]] infections: to: unknown compartment 'i'",
        "model model.toml: [[flows]] infections: rate: expected a number",
        "absent.csv",
        "[estimate] beta: bounds",
        "did you mean 'infections'?",
        "did you mean 'poisson'?",
        "did you mean 'beta'?",
    ]
    assert (status, out) == (2, "")
    for line, message in zip(err.splitlines(), expected, strict=True):
        assert line.startswith("error: study.toml: ")
        assert message in line
    assert not (tmp_path / "runs").exists()


def test_a_file_of_the_other_kind_is_named_as_such(tmp_path, problems):
    (tmp_path / "model.toml").write_text(MODEL)
    (tmp_path / "flu.toml").write_text(STUDY)
    assert "this is a model file" in problems(calib.load_study, tmp_path / "model.toml")[0]
    assert "this is a study" in problems(calib.load_model, tmp_path / "flu.toml")[0]
    assert "did you mean 'flu.toml'?" in problems(calib.load_study, tmp_path / "flu")[0]
