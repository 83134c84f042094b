"""PEtab's observables, whose placeholders each measurement fills in."""

import re
from collections.abc import Sequence

from calib.errors import InputError, located, unknown
from calib.formats.petab.experiments import meaning
from calib.formats.petab.formulas import translated
from calib.formats.petab.problem_file import ProblemFile
from calib.formats.petab.tables import Row, by_identifier, read_rows, refuse_columns
from calib.model.sbml.draft import Draft, Value
from calib.model.sbml.terms import Term, product, symbols_in, term_of

OVERRIDES = ("observableParameters", "noiseParameters")
"""The columns of the measurements that fill in the placeholders."""
_PLACEHOLDERS = ("observablePlaceholders", "noisePlaceholders")
_TRANSFORMATION = "observableTransformation"
_DISTRIBUTIONS = ("normal", "laplace", "log-normal", "log-laplace", "log10-normal", "log10-laplace")
_MOST_NESTED = 10  # observables that use observables


class Observables:
    def __init__(self, problem: ProblemFile, draft: Draft) -> None:
        self._version, self._draft = problem.version, draft
        required = ["observableId", "observableFormula", "noiseFormula"]
        optional = ["observableName", "noiseDistribution", _TRANSFORMATION, *_PLACEHOLDERS]
        self._rows = by_identifier(read_rows(problem.tables["observable"], required, optional), "observableId")
        self._placeholders: dict[str, list[list[str]]] = {}
        self._plain: dict[str, Term] = {}

    @property
    def written(self) -> set[str]:
        """The identifiers in their formulas."""
        texts = (row[column] for row in self._rows.values() for column in ("observableFormula", "noiseFormula"))
        return symbols_in(*texts) - {"time", *self._rows}

    def _row(self, name: str) -> Row:
        if name not in self._rows:
            raise InputError(unknown("observable", name, self._rows))
        return self._rows[name]

    def placeholders(self, name: str) -> list[list[str]]:
        """Those that each of `OVERRIDES` fills in. In PEtab 1 they are known by their names."""
        if name not in self._placeholders:
            row = self._row(name)
            found = [row.parts(column) for column in _PLACEHOLDERS]
            if self._version == 1:
                text = f"{row['observableFormula']} {row['noiseFormula']}"
                for place, kind in enumerate(("observable", "noise")):
                    last = max(map(int, re.findall(rf"\b{kind}Parameter(\d{{1,3}})_{name}\b", text)), default=0)
                    found[place] = [f"{kind}Parameter{count}_{name}" for count in range(1, last + 1)]
            self._placeholders[name] = found
        return self._placeholders[name]

    def takes_standard_errors(self, name: str) -> bool:
        """Whether its last placeholder is just the sd of normal noise."""
        row = self._row(name)
        with located(row.place):
            is_normal = self._distribution(row) == ("lin", "normal")
        is_bare = (
            self.placeholders(name)[1] == [row["noiseFormula"]] and row["noiseFormula"] not in row["observableFormula"]
        )
        return is_normal and is_bare

    def description(self, name: str) -> str:
        return self._row(name)["observableName"]

    def terms(self, name: str, overrides: Sequence[Value]) -> tuple[Value, Value]:
        """Its formula and its noise's, with a value for each placeholder."""
        row = self._row(name)
        with located(row.place):
            first, second = self.placeholders(name)
            known = dict(zip([*first, *second], map(term_of, overrides), strict=True))
            observes = self._term(row, "observableFormula", known)
            return observes.value, self._term(row, "noiseFormula", {name: observes} | known).value

    def formulas(self, name: str, overrides: Sequence[Value]) -> tuple[str, str]:
        """Its keys `observes` and `noise`."""
        row, (observes, spread) = self._row(name), self.terms(name, overrides)
        with located(row.place):
            scale, family = self._distribution(row)
        spread = product(spread, "log(10)") if scale == "log10" else spread
        return term_of(observes).text, f"{'log' * (scale != 'lin')}{family}({term_of(spread).text})"

    def _term(self, row: Row, column: str, known: dict[str, Term], depth: int = 0) -> Term:
        def of(identifier: str) -> Term:
            if identifier in known:
                return known[identifier]
            if identifier in self._draft.names or identifier not in self._rows:
                return meaning(self._draft, identifier)
            if depth > _MOST_NESTED:
                raise InputError(f"the observable '{identifier}' is defined, in the end, by itself")
            if identifier not in self._plain:
                self._plain[identifier] = self._term(self._rows[identifier], "observableFormula", {}, depth + 1)
            return self._plain[identifier]

        text = row.required(column)
        with located("" if depth else column):
            return translated(text, of)

    def _distribution(self, row: Row) -> tuple[str, str]:
        """The scale of the errors, and their family."""
        if self._version == 1:
            refuse_columns(row, _PLACEHOLDERS, 1)
            return row.choice(_TRANSFORMATION, ["lin", "log", "log10"]), row.choice(
                "noiseDistribution", _DISTRIBUTIONS[:2]
            )
        refuse_columns(row, [_TRANSFORMATION], 2)
        scale, _, family = row.choice("noiseDistribution", _DISTRIBUTIONS).rpartition("-")
        return scale or "lin", family
