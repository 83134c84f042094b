"""What a study makes of line lists, sums, numbered weeks and rows with their own periods."""

import numpy as np
import pandas as pd
import pytest

import calib
from calib.files import guessed_encodings, noting_encodings, read_toml
from calib.study.assemble import assemble
from calib.study.cutoff import Cutoff


def study_of(columns, unit="day", model=None, **keys):
    model = {
        "time_unit": unit,
        "parameters": {"r": 0.05},
        "compartments": {"X": 50},
        "flows": [{"name": "cases", "to": "X", "rate": "r * X"}],
    } | (model or {})
    data = {"table": pd.DataFrame(columns), "observes": "cases", "noise": "poisson"} | keys
    return calib.build_study(model=model, estimate={"r": {"bounds": [0.001, 0.2]}}, data=[data])


def known(study, origin):
    return assemble(study.spec, cutoff=Cutoff.at(origin, study.clock)).problem.series[0].observations.values.tolist()


def test_a_line_list_by_week_and_stratum(stands_alone):
    columns = {"onset": ["2021-03-01", "2021-03-03", "2021-03-16"], "sex": ["F", "F", "M"], "age": [30, 4, 50]}
    model = {"strata": {"sex": ["F", "M"]}, "compartments": {"X": {"by": "sex", "value": 50}}}
    study = study_of(columns, model=model, count=True, weeks="iso", strata={"sex": "sex"})
    assert [one.observations.values.tolist() for one in study.problem.series] == [[2, 0, 0], [0, 0, 1]]
    assert study.problem.series[0].ends.tolist() == [7, 14, 21]
    assert known(study, "2021-03-13") == [2]
    stands_alone(study)


def test_provinces_are_added_before_totals_are_differenced(stands_alone):
    columns = {"day": [0, 1, 2] * 2, "province": ["A"] * 3 + ["B"] * 3, "total": [5, 4, 9, 1, 6, 7]}
    study = study_of(columns, sum_over="province", cumulative=True)
    assert study.problem.series[0].observations.values.tolist() == [4, 6]
    stands_alone(study)


def test_from_until_and_exclude_follow_the_calendar_of_the_rows():
    columns = {"year": 2021, "week": range(1, 7), "n": range(1, 7)}
    study = study_of(columns, weeks="mmwr", until="2021-W05", exclude="2021-W03", **{"from": "2021-W02"})
    assert study.problem.series[0].observations.values.tolist() == [2, 4, 5]


def test_a_survey_is_read_in_the_middle_of_its_years_and_known_at_their_end(stands_alone):
    columns = {"survey": ["2003 DHS", "2008-09 DHS", "2014 AIS"], "p": [6.7, 6.3, 5.6]}
    study = study_of(columns, "year", observes="X", noise="normal")
    assert study.problem.series[0].observations.times.tolist() == [2003, 2008.5, 2014]
    assert (known(study, 2008), known(study, 2009)) == ([6.7], [6.7, 6.3])
    stands_alone(study)


def test_rows_with_their_own_dates(stands_alone):
    columns = {"start": ["2021-01-01", "2021-02-01"], "end": ["2021-01-31", "2021-02-07"], "n": [90, 30]}
    study = study_of(columns)
    np.testing.assert_array_equal(study.problem.series[0].ends, [31, 38])
    assert known(study, "2021-02-06") == [90]
    stands_alone(study)
    overlapping = study_of(columns | {"start": ["2021-01-01", "2021-01-20"]})
    assert "periods_overlap" in [one.code for one in overlapping.warnings]


def test_weeks_that_are_dated_by_their_end(stands_alone):
    columns = {"target_end_date": ["2023-01-07", "2023-01-14", "2023-01-21"], "n": [5, 9, 20]}
    flow, stock = study_of(columns), study_of(columns, observes="X")
    assert flow.clock.dates(flow.problem.series[0].observations.times) == ["2023-01-01", "2023-01-08", "2023-01-15"]
    assert stock.clock.dates(stock.problem.series[0].observations.times) == columns["target_end_date"]
    assert known(flow, "2023-01-14") == known(stock, "2023-01-14") == [5, 9]
    assert "dated_at_end" in [one.code for one in study_of(columns, shift=-6).warnings]
    stands_alone(stock)


def test_a_study_says_that_its_encoding_was_guessed(tmp_path):
    (tmp_path / "study.toml").write_text('title = "Côte"\nmodel = "sir"\n[project]\nuntil = 9', encoding="cp1252")
    assert "encoding was guessed" in calib.load_study(tmp_path / "study.toml").notes[0]


@pytest.mark.parametrize(("encoding", "count"), [("utf-8", 0), ("utf-16", 0), ("cp1252", 1)])
def test_a_guessed_encoding_is_said(tmp_path, encoding, count):
    (tmp_path / "study.toml").write_text('title = "Côte d\'Ivoire"', encoding=encoding)
    with noting_encodings():
        assert read_toml(tmp_path / "study.toml") == {"title": "Côte d'Ivoire"}
        notes = guessed_encodings()
    assert not guessed_encodings()
    assert len(notes) == count
    assert all("guessed: cp1252, which gives 'Côte'" in note for note in notes)
