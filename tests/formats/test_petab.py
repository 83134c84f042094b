"""PEtab problems against closed forms and SciPy's densities. Tables are written with | for a tab."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import calib
from calib.errors import InputError
from calib.formats.petab.formulas import translated
from calib.model import parse
from calib.model.sbml.terms import term_of
from tests.model.sbml_files import write_sbml

yaml = pytest.importorskip("yaml")
pytestmark = pytest.mark.usefixtures("unoptimised")

SUPPLY = {
    "species": {"X": 1},
    "parameters": {"supply": 2, "k": 1, "first": 1},
    "reactions": {"gain": ({"X": 1}, "supply * cell"), "loss": ({"X": -1}, "k * X * cell")},
    "initial": {"X": "first"},
}
"""X tends to supply / k, and k is estimated, at 0.5."""
SHARED = {"observable": "observableId|observableFormula|noiseFormula\ny|X|0.5"}
TABLES = {
    1: {
        "parameter": "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate\nk|log10|0.01|10|0.5|1",
        "condition": "conditionId\nc",
        "measurement": "observableId|simulationConditionId|time|measurement\ny|c|0|1.2\ny|c|2|2.5",
    },
    2: {
        "parameter": "parameterId|lowerBound|upperBound|nominalValue|estimate\nk|0.01|10|0.5|true",
        "measurement": "observableId|experimentId|time|measurement\ny||0|1.2\ny||2|2.5",
    },
}


def course(first, supply, time):
    return 2 * supply + (first - 2 * supply) * np.exp(-np.asarray(time) / 2)


@pytest.fixture
def problem(tmp_path):
    def write(version=1, model=None, keys=None, **tables):
        write_sbml(tmp_path / "model.xml", **SUPPLY | (model or {}))
        files = {}
        for kind, text in (SHARED | TABLES[version] | tables).items():
            (tmp_path / f"{kind}.tsv").write_text(text.replace("|", "\t") + "\n", encoding="utf-8")
            files[f"{kind}_files"] = [f"{kind}.tsv"]
        if version == 1:
            files = {
                "parameter_file": files.pop("parameter_files")[0],
                "problems": [files | {"sbml_files": ["model.xml"]}],
            }
        else:
            files["model_files"] = {"one": {"language": "sbml", "location": "model.xml"}}
        (tmp_path / "problem.yaml").write_text(yaml.safe_dump({"format_version": version, **files, **(keys or {})}))
        return tmp_path / "problem.yaml"

    return write


def predicted(path):
    """In the order of the measurements' rows."""
    own = calib.load_study(path).problem
    values = own.predict(own.start)
    rows = {
        row: value for one in own.series for row, value in zip(one.observations.rows, values[one.name][0], strict=True)
    }
    return [rows[row] for row in sorted(rows)]


def log_likelihood(path):
    own = calib.load_study(path).problem
    return own.log_likelihood(own.start)


def measured(columns, *rows):
    return f"observableId|{columns}|time|measurement\n" + "\n".join(f"y|{row}|1" for row in rows)


@pytest.mark.parametrize("version", [1, 2])
def test_a_plain_problem(problem, version, stands_alone):
    study = calib.load_study(path := problem(version))
    assert (study.problem.names, study.problem.start.tolist()) == (("k",), [0.5])
    assert log_likelihood(path) == pytest.approx(stats.norm.logpdf([1.2, 2.5], course(1, 2, [0, 2]), 0.5).sum())
    assert study.problem.parameters[0].prior.family == ["loguniform", "uniform"][version - 1]
    stands_alone(study)


def test_conditions_are_sites(problem):
    path = problem(
        parameter=TABLES[1]["parameter"] + "\ndose|lin|0|9|3|1\nfixed|lin|||7|0",
        condition="conditionId|conditionName|supply|X|first\na|A|dose||5\nb||NaN|fixed|5",
        measurement=measured("simulationConditionId", "a|2", "b|2"),
    )
    assert_allclose(predicted(path), [course(5, 3, 2), course(7, 2, 2)])
    assert [site.name for site in calib.load_study(path).problem.sites] == ["a", "b"]


def test_pre_equilibration_and_steady_states(problem, stands_alone):
    rows = ["low|high|0", "low|high|2", "low|plain|2", "low|reset|2", "|high|2", "|high|inf", "low|high|inf"]
    path = problem(
        condition="conditionId|supply|X\nlow|1|\nhigh|5|\nplain||\nreset|5|0",
        measurement=measured("preequilibrationConditionId|simulationConditionId", *rows),
    )
    assert_allclose(predicted(path), [2, course(2, 5, 2), course(2, 2, 2), course(0, 5, 2), course(1, 5, 2), 10, 10])
    stands_alone(calib.load_study(path))


def test_a_species_that_no_reaction_changes_keeps_its_value_from_the_pre_equilibration(problem):
    model = {"species": {"X": 1, "B": 1}, "reactions": {"turnover": ({"X": 1}, "2 * B - X")}}
    rows = measured("preequilibrationConditionId|simulationConditionId", "a|b|1")
    assert_allclose(predicted(problem(1, model, condition="conditionId|B\na|3\nb|", measurement=rows)), 6)


@pytest.mark.parametrize(("version", "twice"), [(1, 14), (2, 6)])
def test_initial_assignments_are_those_of_the_first_condition(problem, version, twice):
    """The total is kept, so the steady state remembers it. Only PEtab 1 works a parameter's out again."""
    model = {
        "species": {"X": 0, "Y": 0},
        "parameters": {"k": 1, "first": 1, "twice": None},
        "reactions": {"turn": ({"X": -1, "Y": 1}, "k * (X - Y)")},
        "initial": {"X": "twice", "twice": "2 * first"},
    }
    tables = {
        1: {
            "condition": "conditionId|first\na|3\nb|7",
            "measurement": measured("preequilibrationConditionId|simulationConditionId", "a|b|1"),
        },
        2: {
            "condition": "conditionId|targetId|targetValue\na|first|3\nb|first|7",
            "experiment": "experimentId|time|conditionId\ne|-inf|a\ne|0|b",
            "measurement": measured("experimentId", "e|1"),
        },
    }
    observable = "observableId|observableFormula|noiseFormula\ny|X + 100 * first + 1000 * twice|1"
    assert_allclose(predicted(problem(version, model, observable=observable, **tables[version])), 703 + 1000 * twice)


@pytest.mark.parametrize(("later", "is_state"), [("6", False), ("supply + 3", True)])
def test_periods(problem, later, is_state):
    path = problem(
        2,
        condition=f"conditionId|targetId|targetValue\na|supply|3\nb|supply|{later}\nc|X|X + 10",
        experiment="experimentId|time|conditionId\ne|4|c\ne|-1|a\ne|4|b\ne|6|\nf|2|",
        measurement=measured("experimentId", "e|-1", "e|4", "e|7", "e|inf", "f|3"),
    )
    then = course(1, 3, 5) + 10
    assert_allclose(predicted(path), [1, then, course(then, 6, 3), 12, course(1, 2, 1)])
    assert ("supply" in calib.load_study(path).model.compartments) == is_state


def test_events_are_watched_in_a_pre_equilibration_and_after_a_change(problem):
    events = [{"when": "X > 3", "set": {"supply": "supply + 1"}}, {"when": "X < 1", "set": {"X": "2"}}]
    path = problem(
        2,
        {"events": events},
        condition="conditionId|targetId|targetValue\nempty|X|0",
        experiment="experimentId|time|conditionId\ne|-inf|\ne|0|\ne|1|empty",
        measurement=measured("experimentId", "e|0", "e|1", "e|1.2"),
    )
    assert_allclose(predicted(path), [6, 2, course(2, 3, 0.2)], rtol=1e-7)


def test_a_local_parameter_by_its_alias(problem):
    path = problem(
        2,
        {"reactions": SUPPLY["reactions"] | {"gain": ({"X": 1}, "supply", {"supply": 0})}},
        mapping="petabEntityId|modelEntityId\ninflow|gain.supply\nnote|",
        parameter=TABLES[2]["parameter"] + "\ninflow|||4|false",
    )
    assert_allclose(predicted(path), course(1, 4, [0, 2]))


@pytest.mark.parametrize(
    ("scale", "family", "density"),
    [
        ("lin", "normal", lambda mean, sd: stats.norm(mean, sd)),
        ("log", "normal", lambda mean, sd: stats.lognorm(sd, scale=mean)),
        ("log10", "normal", lambda mean, sd: stats.lognorm(sd * np.log(10), scale=mean)),
        ("lin", "laplace", lambda mean, sd: stats.laplace(mean, sd)),
        ("log", "laplace", lambda mean, sd: stats.loglaplace(1 / sd, scale=mean)),
        ("log10", "laplace", lambda mean, sd: stats.loglaplace(1 / (sd * np.log(10)), scale=mean)),
    ],
)
def test_noise_that_follows_the_state_and_overrides_that_differ_by_row(problem, scale, family, density):
    rows = [(0, 1.5, 1, 0.1), (2, 2, 2, 0.2), (2, 3, 2, 0.3), (2, 2.6, 2, 0.2), (3, 4, "k", "k")]
    path = problem(
        observable="observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution\n"
        f"y|observableParameter1_y * X|noiseParameter1_y + 0.1 * y + 0.01 * X|{scale}|{family}",
        measurement="observableId|simulationConditionId|time|measurement|observableParameters|noiseParameters\n"
        + "\n".join("y|c|{}|{}|{}|{}".format(*row) for row in rows),
    )
    times, values, factors, floors = np.array([[0.5 if one == "k" else one for one in row] for row in rows]).T
    state = course(1, 2, times)
    exact = density(factors * state, floors + 0.1 * factors * state + 0.01 * state).logpdf(values).sum()
    assert log_likelihood(path) == pytest.approx(exact)


ERRORS = {
    "observable": "observableId|observableFormula|noiseFormula|noisePlaceholders\ny|X|sd|sd",
    "measurement": "observableId|time|measurement|noiseParameters\ny|2|2|0.2\ny|0|1.5|0.1\ny|2|3|0.3",
}


def test_each_rows_own_sd_stays_in_one_series(problem):
    exact = stats.norm.logpdf([2, 1.5, 3], course(1, 2, [2, 0, 2]), [0.2, 0.1, 0.3]).sum()
    assert log_likelihood(path := problem(2, **ERRORS)) == pytest.approx(exact)
    assert len(calib.load_study(path).problem.series) == 1


@pytest.mark.parametrize(
    ("scale", "prior", "exact"),
    [
        ("log10", "parameterScaleNormal|-1;0.5", stats.lognorm(0.5 * np.log(10), scale=0.1)),
        ("log", "parameterScaleNormal|-1;0.5", stats.lognorm(0.5, scale=np.exp(-1))),
        ("lin", "parameterScaleNormal|1;0.5", stats.norm(1, 0.5)),
        ("log", "parameterScaleLaplace|-1;0.5", stats.loglaplace(2, scale=np.exp(-1))),
        ("log10", "parameterScaleUniform|-1;3", stats.loguniform(0.1, 1000)),
        ("log10", "uniform|0.2;3", stats.uniform(0.2, 2.8)),
        ("log10", "logNormal|-1;0.5", stats.lognorm(0.5, scale=np.exp(-1))),
        ("log10", "laplace|1;2", stats.laplace(1, 2)),
        ("", "cauchy|1;2", stats.cauchy(1, 2)),
        ("", "chisquare|3", stats.chi2(3)),
        ("", "exponential|3", stats.expon(0, 3)),
        ("", "gamma|2;3", stats.gamma(2, scale=3)),
        ("", "log-laplace|0;2", stats.loglaplace(0.5)),
        ("", "rayleigh|3", stats.rayleigh(0, 3)),
    ],
)
def test_priors(problem, scale, prior, exact):
    columns = "objectivePriorType|objectivePriorParameters" if scale else "priorDistribution|priorParameters"
    table = f"parameterId|parameterScale|lowerBound|upperBound|estimate|{columns}\nk|{scale}|0.01|10|1|{prior}"
    own = calib.load_study(problem(1 if scale else 2, parameter=table)).problem
    density = exact.logpdf(0.5) - np.log(exact.cdf(10) - exact.cdf(0.01))
    assert own.log_posterior([0.5]) - own.log_likelihood([0.5]) == pytest.approx(density)


@pytest.mark.parametrize(("bounds", "is_said"), [("0.5|3", False), ("1|3", True)])
def test_a_nominal_value_on_a_bound_or_beyond_it(problem, bounds, is_said):
    expected = log_likelihood(problem(2))
    study = calib.load_study(path := problem(2, parameter=TABLES[2]["parameter"].replace("0.01|10", bounds)))
    assert (log_likelihood(path), bool(study.assumptions)) == (pytest.approx(expected), is_said)
    assert calib.fit(study).values["k"] >= float(bounds.partition("|")[0])


PULSE = {"rules": {"supply": "piecewise(first, time < 5, 0)"}}


@pytest.mark.parametrize(
    "model",
    [
        {"rules": {"supply": "piecewise(1, 2 * time < 9 * first, 3)"}},
        {"events": [{"when": "time > 4 && time < 30", "set": {"supply": "3"}}]},
    ],
)
def test_a_steady_state_is_that_after_the_last_switch(problem, model):
    assert_allclose(predicted(problem(2, model, measurement=measured("experimentId", "|inf"))), 6)


@pytest.mark.parametrize(("dose", "is_said"), [(0, False), (1, True)])
def test_a_pre_equilibration_that_depends_on_time_is_said_to_hold_it(problem, dose, is_said):
    measurement = measured("preequilibrationConditionId|simulationConditionId", "a|b|1")
    path = problem(1, PULSE, condition=f"conditionId|first\na|{dose}\nb|2", measurement=measurement)
    assert any("held as it is at the start" in one for one in calib.load_study(path).notes) == is_said


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2 + 2^3^2 + 2**-1", -4 + 512 + 0.5),
        ("8 / 4 / 2 - 1 - -1", 1),
        ("log(8, 2) + log(x) + log2(4) + log10(100) + ln(1) + pow(x, 2)", 3 + math.log(3) + 2 + 2 + 9),
        ("true || false && false", 0),
        ("!x + (x > 2) + 2 * (x == 3) + 4 * (x != 3) + 8 * !(1 + 1 < x)", 3),
        ("piecewise(1, x < 0, 2, x, 3) * sign(-x) + min(x, .5e1)", 1),
    ],
)
def test_formulas(text, value):
    assert float(parse(translated(text, lambda _: term_of(3)).within())) == pytest.approx(value)


@pytest.mark.parametrize("text", ["x y", "x +", "(x", "x.real", "f(x)", "min()", "x = 1", "(" * 99, "1e999", "x[0]"])
def test_what_is_no_formula(text):
    with pytest.raises(InputError):
        translated(text, lambda _: term_of(3))


def edited(version, kind, old, new):
    return {"version": version, kind: (SHARED | TABLES[version])[kind].replace(old, new)}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"keys": {"format_version": 3}}, "no PEtab problem of version 1 or 2"),
        ({"keys": {"parameter_file": "file://parameter.tsv"}}, "calib fetches nothing"),
        ({"keys": {"parameter_file": "absent.tsv"}}, "absent.tsv: cannot be read"),
        ({"version": 2, "keys": {"condition_file": []}}, "did you mean 'condition_files'"),
        ({"version": 2, "keys": {"extensions": {"sciml": {"required": True}}}}, "extension 'sciml' has no equivalent"),
        ({"version": 2, "keys": {"model_files": {"m": {"language": "pysb", "location": "m.py"}}}}, "is in pysb"),
        (
            {"version": 2, "keys": {"model_files": {one: {"language": "sbml", "location": one} for one in "ab"}}},
            "several models has no equivalent",
        ),
        (edited(1, "measurement", "|", ","), "with tabs between them"),
        (edited(1, "measurement", "2.5", "2,5"), "row 3: measurement: '2,5' is not a number"),
        (edited(1, "measurement", "2.5", "NaN"), "row 3: measurement is empty"),
        (edited(1, "measurement", "2.5", "2.5|7"), "row 3 has a value under no column's name"),
        (edited(1, "measurement", "y|c|2", "y|cc|2"), "unknown condition 'cc'; did you mean 'c'"),
        (edited(1, "measurement", "y|c|2", "y|c|-2"), "-2 is before its experiment begins"),
        (
            edited(1, "measurement", "y|c|2", "y|c|inf") | {"model": {"rules": {"supply": "exp(-time)"}}},
            "time inf, of a model that goes on",
        ),
        (edited(1, "observable", "|X|", "|Z|"), "observable.tsv, row 2: observableFormula: unknown name 'Z'"),
        (edited(1, "observable", "|X|", "|y|"), "is defined, in the end, by itself"),
        (edited(1, "observable", "0.5", "noiseParameter1_y"), "'y' takes 1 value here, not 0"),
        (edited(1, "observable", "\ny|X|0.5", "|noise distribution\ny|X|1|laplace"), "mean 'noiseDistribution'"),
        (edited(1, "observable", "\ny|X|0.5", "|noiseDistribution\ny|X|1|poisson"), "'poisson' has no equivalent"),
        (edited(2, "observable", "\ny|X|0.5", "|observableTransformation\ny|X|1|log"), "belongs to PEtab 1"),
        (edited(1, "parameter", "0.01", "0"), "the bounds must be finite and above zero"),
        (edited(1, "parameter", "0.5|1", "|0"), "nominalValue is empty"),
        (edited(1, "parameter", "\nk", "\nk|lin|||1|0\nk"), "'k' is defined twice"),
        ({"condition": "conditionId|k\nc|1"}, "'k' is in the parameter table too"),
        ({"condition": "conditionId|suply\nc|1"}, "did you mean 'supply'"),
        ({"condition": "conditionId|supply\nc|1", "model": PULSE}, "'supply' follows a rule"),
        ({"model": {"parameters": {"supply": None, "k": 1, "first": 1}}}, "gives no value to supply"),
    ],
)
def test_mistakes_and_what_has_no_equivalent(problem, problems, parts, message):
    assert message in problems(calib.load_study, problem(**parts))[0]


def test_a_condition_that_nothing_uses_is_named(problem):
    (note,) = calib.load_study(problem(condition="|conditionId|supply\n1|c|NA\n2|C|3")).assumptions
    assert note == "No measurement uses these conditions or experiments: C."


def test_limits(problem, problems, monkeypatch):
    path = problem()
    monkeypatch.setattr("calib.formats.petab.tables.MOST_ROWS", 1)
    assert "more than the limit of 1 rows" in problems(calib.load_study, path)[0]
    path.write_text("a: &a [1, 1]\nb: [*a, *a]")
    assert "it has an alias" in problems(calib.load_study, path)[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_as_a_spreadsheet_saves_it(problem, encoding):
    expected = log_likelihood(path := problem())
    text = 'observableId\tsimulationConditionId\ttime\tmeasurement\t\r\n"y"\tc\t0\t 1.2\t\r\n\t\t\r\ny\tc\t2\t25E-1\r\n'
    path.with_name("measurement.tsv").write_bytes(text.encode(encoding))
    assert log_likelihood(path) == expected


@pytest.mark.parametrize(
    "tables",
    [
        ERRORS,
        {"measurement": measured("experimentId", "|202001", "|202002", "|202003")},
        {
            "condition": "conditionId|targetId|targetValue\na|supply|3\nb|supply|6\nb|X|0",
            "experiment": "experimentId|time|conditionId\ne|-inf|a\ne|1|b\ne|2|a\nE|0|b",
            "measurement": measured("experimentId", "e|3", "E|0.1", "E|inf"),
        },
    ],
    ids=["standard errors", "times like months", "experiments"],
)
def test_import_writes_the_same_study_and_replaces_nothing(problem, calib_command, tmp_path, tables):
    path, out = problem(2, **tables), tmp_path / "own"
    assert calib_command("import", path, "--out", out).status == 0
    assert log_likelihood(out) == log_likelihood(path)
    assert "k = { bounds = [0.01, 10], nominal = 0.5 }" in (out / "study.toml").read_text()
    assert len({one.name.lower() for one in (out / "data").iterdir()}) == len(calib.load_study(out).problem.series)
    again = calib_command("import", path, "--out", out)
    assert (again.status, "nothing is replaced" in again.err) == (2, True)


def test_a_study_may_build_on_a_problem(problem):
    scenarios = {"closed": {"from": 0, "set": {"supply": 0}}}
    measurement = measured("preequilibrationConditionId|simulationConditionId", "c|c|2")
    study = calib.build_study(base=problem(measurement=measurement), set={"k": 0.5}, scenarios=scenarios)
    table = calib.project(study).table.query("output == 'X' and time == 2").set_index("scenario")["median"]
    assert_allclose(table[["baseline", "closed"]], [4, course(4, 0, 2)])


def test_a_run_has_everything_and_stands_alone(problem, tmp_path, blank_figures):
    times = np.arange(8)
    values = np.concatenate([course(2, 5, times), course(1, 1, times)]) * np.random.default_rng(0).normal(1, 0.05, 16)
    rows = zip(["low|high"] * 8 + ["|low"] * 8, [*times, *times], values, strict=True)
    path = problem(
        condition="conditionId|supply\nlow|1\nhigh|5",
        observable="observableId|observableFormula|noiseFormula\ny|X|0.05 * X",
        measurement="observableId|preequilibrationConditionId|simulationConditionId|time|measurement\n"
        + "\n".join("y|{}|{}|{}".format(*row) for row in rows),
    )
    run = calib.run(
        calib.build_study(base=path, sample={"ess": 100, "r_hat": 1.1}, project={"draws": 50}), tmp_path / "run"
    )
    for file in tmp_path.glob("*.*"):
        file.unlink()
    again = calib.load_run(tmp_path / "run")
    assert again.fit.values["k"] == run.fit.values["k"] == pytest.approx(0.5, rel=0.05)
    assert again.posterior is not None
    assert "steady state" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


def test_the_published_test_suite(external_folder):
    solutions = sorted((external_folder / "petab").glob("suite_v*/*/*_solution.yaml"))
    assert solutions
    for path in solutions:
        solution = yaml.safe_load(path.read_text())
        own = calib.load_study(path.with_name(path.name.replace("_solution", ""))).problem
        assert own.log_likelihood(own.start) == pytest.approx(solution["llh"], abs=1e-6), path
        if "unnorm_log_posterior" in solution:
            assert own.log_posterior(own.start) == pytest.approx(solution["unnorm_log_posterior"])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *{"Rahman": -21.153490, "Bertozzi": -158.864268, "Zhao": -777.34423, "Boehm": -138.221998}.items(),
        *{"Crauste": -190.963978, "Okuonghae": -470490.6, "Bruno": 46.68818}.items(),
    ],
)
def test_published_problems_give_their_nominal_values(external_folder, name, expected):
    (path,) = (external_folder / "petab" / "benchmarks").glob(f"{name}*/*.yaml")
    assert log_likelihood(path) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["Armistead", "Blasi", "Brannmark"])
def test_published_problems_give_their_published_simulations(external_folder, name):
    (folder,) = (external_folder / "petab" / "benchmarks").glob(f"{name}*")
    rows, simulated = (
        pd.read_csv(next(folder.glob(f"{kind}*")), sep="\t") for kind in ("measurementData", "simulated")
    )
    keys = ["observableId", "simulationConditionId", "time"]
    expected = rows.merge(simulated.drop_duplicates(keys), on=keys, how="left")["simulation"]
    assert_allclose(predicted(next(folder.glob("*.yaml"))), expected, rtol=1e-4)
