"""The model by sex and age against its equations written again in NumPy, and the six studies on it."""

from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.special import expit, logit

import calib
from calib.dynamics import ReproductionNumber
from calib.inference.derived import Derived
from calib.report.wording import series_titles
from calib.solve import Readout, Solver

pytestmark = pytest.mark.usefixtures("unoptimised")

LEVERS = {"xi": 0.2, "p": 0.3, "psi_1": 0.4, "psi_2": 0.6, "extra_testing": 0.05, "outreach": 0.07}
NAMES = ["U_1", "U_2", "U_3", "D_1", "D_2", "D_3", "T", "educated_share", "E_1", "E_2", "E_3", "died_diagnosed"]
PEOPLE = np.array([[4e6, 2e6, 3e6, 1e6]] * 2)
CONDOMS = np.array([[0, 0.5, 0, 0], [0.3] * 4])
WITH_CONDOMS = {"condom_use[male]": 0.3, "condom_use[female,15-24]": 0.5}


def aged(x, widths):
    leaving = x / np.array([*widths, np.inf])
    return np.roll(leaving, 1, axis=-1) - leaving


def rates(t, state, v):
    x = state.reshape(-1, 2, 4)
    U, D, T, S_e, E = x[:3], x[3:6] + x[8:11], x[6], x[7], x[8:11]  # here D includes E
    plhiv, mu = (U + D).sum(axis=0) + T, np.array([0.008, 0.002, 0.005, 0.025])
    risk = np.array([[0, 1.35, 1, 0.35], [0, 0.45, 1, 0.3]])
    access = np.array([[0.6, 0.8, 1.2, 1.2], [0.6, 0.6, 0.8, 0.9]])
    sigma = np.array([0.15, *np.array([2.7, 3, 4.3]) / v.survival])
    onward = np.array([sigma, sigma, [0.6, *sigma[1:]]])[:, None]
    # For a contact of each sex and age with each age of the other sex.
    unprotected = 1 - v.condom_efficacy * (1 - (1 - CONDOMS)[:, :, None] * (1 - CONDOMS)[::-1, None, :])

    suppressed = expit(logit(v.suppression_2018) + v.suppression_trend * (t - 2018))
    weighted = np.tensordot([v.eta_1, v.eta_2, v.eta_3], U + D - v.kappa * E, 1)
    partners = ((weighted + (1 - v.suppression_efficacy * suppressed) * T) * [0, 1, 1, 0.4])[::-1]
    z = (t - v.wave_peak) / v.wave_width
    wave = v.wave_size * 12e6 / (4 * v.wave_width * np.cosh(z / 2) ** 2) * np.interp(t, [2005, 2015], [1, 0])
    exposures = v.beta * np.einsum("s,sab,sb->sa", [v.sex_ratio, 1 / v.sex_ratio], unprotected, partners)
    exposures += wave * np.array([[v.sex_ratio], [1]]) / (1 + v.sex_ratio) * (1 - v.condom_efficacy * CONDOMS)
    hazard = risk * exposures / (risk * PEOPLE).sum(axis=1, keepdims=True)
    fertility = np.array([0, 1.1, 1, 0])
    to_child = v.mtct * v.subfertility * (1 - v.pmtct_efficacy * v.pmtct * np.interp(t, [2000, 2015], [0, 1]))
    infants = v.birth_rate * 20e6 * (to_child * (plhiv - T) + v.mtct_on_art * T)[0] @ fertility / 5.2e6

    testing = np.interp(t, [1985, 1995], [0, 1]) * v.testing / (1 + v.testing)
    found = (np.multiply.outer([1, 1, v.late_testing], access) * testing + v.extra_testing) * U
    early = np.interp(t, [2005, 2010, 2020], [0.05, 0.1, 1])
    uptake = np.interp(t, [1995, 2005], [0, 1]) / (1 / v.uptake + 1 / 3) * np.multiply.outer([early, early, 1], access)
    direct, started = (
        np.array([v.direct_start, v.direct_start, v.late_direct_start])[:, None, None] * uptake * U,
        (uptake + v.outreach) * D,
    )
    dying = v.early_death * (direct + started)[2]

    def course(y):
        progressing = onward * y
        return np.concatenate([np.zeros((1, 2, 4)), progressing[:2]]) - progressing - mu * y + aged(y, [20, 5, 55])

    dU = course(U) - found - direct
    dU[0] += hazard * (PEOPLE - plhiv) * (1 - v.epsilon * S_e)
    dU[[0, 2], :, 0] += infants / 4
    dD = course(D) + found - started + np.multiply.outer([0, 0.75, 0.25], v.dropout * T)
    dT = (direct + started).sum(axis=0) - dying - (v.dropout + v.delta_T + mu) * T + aged(T, [12, 7, 32])
    entering = np.roll(S_e, 1, axis=1) * [0, 1 - v.p, 1, 1] + [0, v.p, 0, 0]
    dS_e = (v.xi + v.epsilon * hazard * S_e) * (1 - S_e) + (entering - S_e) * [1 / 15, 1 / 10, 2e5 / 3e6, 1.2e5 / 1e6]
    dE = course(E) - (uptake + v.outreach) * E + np.array([v.psi_1, v.psi_1, v.psi_2])[:, None, None] * (D - E)
    died = onward[2] * D[2] + dying + v.delta_T * T + mu * (D.sum(axis=0) + T)
    newly = (found + direct).sum(axis=0)
    aids = onward[2] * (U[2] + D[2]) + dying + v.delta_T * T
    return np.concatenate([dU, dD - dE, [dT, dS_e], dE, [died, newly, aids]]).ravel()


def test_the_model_follows_its_equations_with_every_lever_on():
    model = calib.load_model("surveillance", set=LEVERS | WITH_CONDOMS | {"uptake": 1.0})
    names, times = [*NAMES, "new_diagnoses", "aids_deaths"], np.array([1980.0, 1995, 2012, 2025])
    formulas = tuple(sympy.Symbol(one) for name in names for one in model.layout.members(name))
    ours = Solver(model, 1980, [Readout(formulas, times, np.full(4, 1980.0), times)])({})[0][..., 0]
    first = np.zeros((len(names), 2, 4))
    first[0] = 1e-6 * PEOPLE
    values = SimpleNamespace(**model.parameters | LEVERS)
    expected = solve_ivp(rates, (1980, 2025), first.ravel(), "DOP853", times, args=(values,), rtol=1e-10, atol=1e-8).y
    np.testing.assert_allclose(ours, expected, rtol=1e-6, atol=1e-6)
    shares = ours[8 * NAMES.index("educated_share") :][:8]
    assert 0 <= shares.min() <= shares.max() < 1
    final = dict(zip(names, ours[:, -1].reshape(len(names), -1).sum(axis=1), strict=True))
    diagnosed = sum(final[name] for name in ("D_1", "D_2", "D_3", "E_1", "E_2", "E_3", "T", "died_diagnosed"))
    assert diagnosed == pytest.approx(final["new_diagnoses"], rel=1e-9)


@pytest.mark.parametrize(
    ("country", "fitted", "has_clinics"),
    [("uganda", {"survey_prevalence", "survey_incidence", "on_art"}, True), ("russia", {"diagnosed_alive"}, False)],
)
def test_a_study_fits_what_was_measured_and_no_estimate(country, fitted, has_clinics):
    study = calib.load_study(f"{country}-surveillance")
    series = study.problem.sites[0].series
    assert {one.key.name for one in series} >= fitted
    assert not any(one.info.modelled for one in series)
    assert {one.series.key.name for one in study.checks} >= {"plhiv", "new_infections", "aids_deaths"}
    assert ("antenatal_bias" in study.problem.names) is has_clinics
    assert study.warnings == ()


def test_once_the_first_wave_is_over_the_epidemic_grows_only_above_the_threshold():
    values = SimpleNamespace(**calib.load_model("surveillance").parameters | dict.fromkeys(LEVERS, 0))
    model = calib.load_model("surveillance", set=WITH_CONDOMS | {"birth_rate": 0})
    values.beta, values.birth_rate = values.beta / ReproductionNumber(model, at=2025).value, 0
    jacobian = np.array([rates(2025, 1e-6 * row, values)[:56] / 1e-6 for row in np.eye(112)[:56]])
    assert np.linalg.eigvals(jacobian).real.max() == pytest.approx(0, abs=1e-8)


def test_the_reproduction_number_is_taken_after_the_first_wave():
    derived = Derived(calib.load_study("uganda-surveillance"))
    assert derived.names == ("reproduction_number", "R0")
    assert "frozen at 2025" in derived.note


@pytest.mark.parametrize("written", ["xi", "xi[15+]", "xi[male]", "xi[female,15-49]", "xi[male,50+]"])
def test_strata_go_by_the_name_that_a_user_would_write(written):
    layout = calib.load_model("surveillance").layout
    assert layout.name_for(layout.members(written)) == written
    assert layout.name_for(["xi[male,0-14]", "xi[female,50+]"]) is None


def test_clinics_see_fewer_of_the_treated_women_aged_25_to_49():
    given = {"T[female,25-49]": 4e5, "T[female,15-24]": 1e5, "U_2[female,25-49]": 2e5, "initial_prevalence": 0}
    model = calib.load_model("surveillance", set=given | {"treated_pregnancy": 0.5})
    at = np.array([2020.0])
    ours = Solver(model, 2020, [Readout((sympy.Symbol("pregnant_prevalence"),), at)])({})[0]
    assert ours.item() == pytest.approx((1.1 * 1e5 + 0.5 * 4e5 + 2e5) / (1.1 * 2e6 + 3e6))


def test_a_window_of_years_may_leave_some_strata_empty_but_not_all():
    check = {"name": "late", "indicator": "survey_prevalence", "where": {"use": "fit"}, "fitted": False}
    check |= {"strata": {"sex": "sex", "age": "age"}, "observes": "100 * prevalence"}
    study = calib.build_study(base="uganda-surveillance", data=[check | {"from": 2020}])
    late = {
        one.series.name: one.series.observations.times.tolist() for one in study.checks if "late" in one.series.name
    }
    assert late["late[female,15-49]"] == [2020]
    assert "late[female,15-24]" not in late
    assert any("late for female, 15-24 is left out" in note for note in study.notes)
    with pytest.raises(calib.InputError, match="no values between 'from' and 'until'"):
        calib.build_study(base="uganda-surveillance", data=[check | {"from": 2030}])


def test_titles_leave_out_the_groups_that_stand_for_everyone():
    titles = series_titles(calib.load_study("uganda-surveillance"))
    assert titles["on_art[both,all]"].startswith("People on treatment")
    assert not any("both" in title for title in titles.values())
    assert titles["survey_prevalence[female,15-24]"].endswith("(female, 15-24)")
