"""SBML's rules of meaning against closed forms, and what is refused."""

import math
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import calib
from tests.model.sbml_files import libsbml, with_math, write_sbml

pytestmark = pytest.mark.usefixtures("unoptimised")

TIMES = np.array([0, 1, 2.5])
DECAY = {"species": {"A": 4}, "parameters": {"k": 0.5}, "reactions": {"loss": ({"A": -1}, "k * A * cell")}}


@pytest.fixture
def sbml(tmp_path):
    return lambda **parts: write_sbml(tmp_path / "model.xml", **parts)


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)])
def test_amounts_concentrations_and_local_parameters(sbml, level):
    species = {
        "A": {"initialAmount": 8},
        "B": {"initialConcentration": 3, "compartment": "nucleus", "hasOnlySubstanceUnits": True},
        "C": {"initialConcentration": 0, "compartment": "nucleus"},
        "food": {"initialConcentration": 2, "boundaryCondition": True},
    }
    path = sbml(
        sizes={"cell": 2, "nucleus": 0.5},
        species=species,
        parameters={"k": 99},
        functions={"mass_action": "lambda(k, x, k * x)"},
        reactions={"entry": ({"A": -1, "food": -1, "B": 2, "C": 1}, "mass_action(k, A) * food", {"k": 0.3})},
        level=level,
    )
    left = np.exp(-0.3 * TIMES)
    table = calib.simulate(path, TIMES)
    assert_allclose(table[["A", "B", "C"]].T, [4 * left, 1.5 + 16 * (1 - left), 16 * (1 - left)], atol=1e-8)
    assert calib.load_model(path, set={"entry_k": 1}).parameters["entry_k"] == 1


def test_an_initial_assignment_holds_once_and_a_rule_always(sbml):
    parameters = {"k": 0.5, "once": None, "again": None, "always": None, "t": 3}
    initial = {"once": "A + time", "again": "2 * once", "A": "t + 1"}
    table = calib.simulate(sbml(**DECAY | {"parameters": parameters}, initial=initial, rules={"always": "loss"}), TIMES)
    assert_allclose(table[["once", "again", "always"]].T, [[4] * 3, [8] * 3, 2 * np.exp(-TIMES / 2)])


@pytest.mark.parametrize("growth", [{"rates": {"cell": "1"}}, {"rules": {"cell": "1 + time"}}])
def test_a_growing_compartment_dilutes(sbml, growth):
    path = sbml(**DECAY | {"species": {"A": 4, "inert": 6}}, **growth)
    assert_allclose(calib.simulate(path, TIMES)[["A", "inert"]].T * (1 + TIMES), [4 * np.exp(-TIMES / 2), [6] * 3])


def test_a_conversion_factor_and_a_stoichiometry_that_is_assigned(sbml):
    def change(model):
        model.setConversionFactor("k")
        model.getReaction(0).getReactant(0).setId("count")

    path = sbml(**DECAY, initial={"count": "3"}, change=change)
    assert_allclose(calib.simulate(path, TIMES)["A"], 4 * np.exp(-0.75 * TIMES))


X, Y = 0.7, -2.4
FORMULAS = {
    "-x^2 - -y / (x * y) - (x - y)": -(X**2) + 1 / X - (X - Y),
    "(x^2)^y + x^-y / (x / y)": (X**2) ** Y + X**-Y / (X / Y),
    "log(2, x) + log10(x) + ln(x) + root(3, x) + sqrt(x)": math.log2(X)
    + math.log10(X)
    + math.log(X)
    + X ** (1 / 3)
    + X**0.5,
    "ceil(y) + 10 * floor(y) + 100 * quotient(y, x) + rem(y, x)": -2 - 30 - 300 + math.fmod(Y, X),
    "tan(y) + cot(y) + sec(y) + csc(y)": math.tan(Y) + 1 / math.tan(Y) + 1 / math.cos(Y) + 1 / math.sin(Y),
    "sinh(y) + 2 * cosh(y) + coth(y) + sech(y) + csch(y)": math.sinh(Y)
    + 2 * math.cosh(Y)
    + 1 / math.tanh(Y)
    + 1 / math.cosh(Y)
    + 1 / math.sinh(Y),
    "arcsinh(y) + arccosh(-y) + arctanh(x)": math.asinh(Y) + math.acosh(-Y) + math.atanh(X),
    "arccoth(y) + arcsech(x) + arccsch(y)": math.atanh(1 / Y) + math.acosh(1 / X) + math.asinh(1 / Y),
    "pi * exponentiale + 1.5e-7 + abs(y) + min(x, y, 0) * max(x, y)": math.pi * math.e + 1.5e-7 - Y + X * Y,
    "piecewise(1, x > 1, 2, x == 0.7 && y != 0, 3)": 2,
    "piecewise(1, !(x <= 0.7), 2, xor(x > 0, y < 0), 3, y > 0 || x < 0, 4)": 4,
    "(x > y) + 2 * (y < 0 < x) + 4 * true + 8 * implies(x < 0, false)": 15,
    f"piecewise({', '.join(f'{one}, x < {one / 100}' for one in range(100))}, 0)": 71,
    " + ".join(["x"] * 150): 150 * X,
}


def test_mathematics(sbml):
    rules = {f"f{place}": text for place, text in enumerate(FORMULAS)}
    path = sbml(parameters={"x": X, "y": Y, **dict.fromkeys(rules)}, rules=rules)
    assert_allclose(calib.simulate(path, [0])[list(rules)].iloc[0], list(FORMULAS.values()), rtol=1e-13)


def test_events_set_parameters_and_a_new_size_keeps_the_amounts(sbml):
    events = [{"when": "time == 1", "set": {"k": "0", "cell": "4"}}, {"when": "time >= 2", "set": {"A": "A + 1"}}]
    assert_allclose(calib.simulate(sbml(**DECAY, events=events), TIMES)["A"], [4, np.exp(-0.5), np.exp(-0.5) + 1])


@pytest.mark.parametrize(("keys", "expected"), [({}, 8), ({"from_trigger": False}, 10), ({"priority": 2}, 5)])
def test_events_at_one_time(sbml, keys, expected):
    events = [{"when": "A > 3", "set": {"A": "A + 1"}, "priority": 1}, {"when": "A > 3", "set": {"A": "2 * A"}} | keys]
    assert calib.simulate(sbml(**DECAY, events=[one | {"initially": False} for one in events]), [0])["A"][0] == expected
    assert calib.simulate(sbml(**DECAY, events=events), [0])["A"][0] == 4


def test_it_serves_as_a_base_a_studys_model_and_in_commands(sbml, tmp_path, calib_command, stands_alone):
    path = sbml(**DECAY)
    assert calib.build_model(base=path, parameters={"k": 2}).parameters["k"] == 2
    data = {"table": {"time": [1, 2], "value": [2.4, 1.5]}, "observes": "A", "noise": "normal(0.1)"}
    stands_alone(calib.build_study(model=path, start=0, estimate={"k": {"bounds": [0.1, 2]}}, data=[data]))
    assert calib_command("import", path, "--out", tmp_path / "own").status == 0
    assert calib_command("simulate", tmp_path / "own" / "model.toml") == calib_command("simulate", path)
    assert "this is a model" in calib_command("check", path).err


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"change": lambda model: with_math(model.createAlgebraicRule(), "A - 1")}, "algebraic rules have no equiv"),
        ({"change": lambda model: with_math(model.createConstraint(), "A > 0")}, "constraints have no equivalent"),
        ({"change": lambda model: model.getReaction(0).setFast(True), "level": (3, 1)}, "loss: fast reactions have"),
        ({"change": lambda model: model.getReaction(0).unsetKineticLaw()}, "reaction loss: it has no kinetic law"),
        ({"rates": {"k": "delay(A, 1)"}}, "rule for k: the function delay() has no equivalent"),
        ({"rates": {"k": "arctan(A)"}}, "the function arctan() has no equivalent"),
        ({"rates": {"k": "rateOf(A)"}}, "the function rateOf() has no equivalent"),
        ({"rates": {"k": "typo"}}, "'typo' is not defined"),
        ({"rates": {"k": "INF"}}, "inf is not a finite number"),
        ({"rates": {"A": "1"}}, "it changes 'A', which is constant or has a rule"),
        ({"parameters": {"k": None}}, "gives no value to k"),
        ({"events": [{"when": "time > 1", "delay": 2, "set": {"A": 1}}]}, "a delay has no equivalent"),
        ({"events": [{"when": "time > 1", "priority": "k", "set": {"A": 1}}]}, "a priority that is a formula"),
        ({"events": [{"when": "A == 2", "set": {"A": 1}}]}, "tests a changing quantity for equality"),
        ({"functions": {"f": "lambda(x, f(x))"}, "rates": {"k": "f(k)"}}, "a function calls itself"),
        (
            {"functions": {"f": "lambda(x, x * x + x)"}, "rates": {"k": "f(" * 30 + "k" + ")" * 30}},
            "longer than the limit of 20,000 characters",
        ),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(sbml, problems, parts, message):
    assert message in problems(calib.load_model, sbml(**DECAY | parts))[0]


def test_a_package_is_refused_only_if_it_is_used(sbml, problems):
    path = sbml(**DECAY)
    package = f'xmlns:comp="{libsbml.CompExtension.getXmlnsL3V1V1()}" comp:required="true"'
    path.write_text(text := path.read_text().replace("<sbml ", f"<sbml {package} "))
    assert list(calib.load_model(path).compartments) == ["A"]
    path.write_text(text.replace("</model>", "<comp:listOfSubmodels/></model>"))
    assert "the SBML package 'comp' has no equivalent" in problems(calib.load_model, path)[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(sbml, encoding):
    path = sbml(**DECAY)
    path.write_bytes(path.read_text().replace("<model", '<model name="Décroissance"').encode(encoding))
    assert calib.load_model(path).title == "Décroissance"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.txt">]><sbml>&e;</sbml>', "<!DOCTYPE>"),
        ("<sbml>" + "<a>" * 300, "nested deeper than the limit"),
        ('<sbml><math xmlns="m">' + "<ci/>" * 10_001, "a formula has more than the limit"),
        ("<html/>", "this is not SBML"),
        ("<sbml>", "not valid XML"),
        ("", "not valid XML"),
        ("<sbml/>", "not valid SBML"),
    ],
    ids=range(7),
)
def test_files_that_are_not_read(tmp_path, problems, text, message):
    (tmp_path / "model.xml").write_text(text)
    assert message in problems(calib.load_model, tmp_path / "model.xml")[0]


def test_without_the_extra_the_message_names_it(sbml, problems, monkeypatch):
    path = sbml(**DECAY)
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert "pip install 'epicalib[petab]'" in problems(calib.load_model, path)[0]
