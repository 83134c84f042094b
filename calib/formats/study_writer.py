"""A study, its model and its data as plain files that stand alone and read back exactly."""

import datetime
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from calib.formats.stored import to_store
from calib.formats.study_file import FORMAT, StudyFile
from calib.model.schema import FORMAT as MODEL_FORMAT
from calib.model.schema import SECTIONS
from calib.schema import Schema
from calib.study.spec import StudySpec


def input_files(spec: StudySpec) -> dict[str, str]:
    """The text of `study.toml`, `model.toml` and each file of data, by relative path."""
    files: dict[str, str] = {}

    def written(part: Any) -> Any:
        if isinstance(part, Schema):
            part = {type(part).model_fields[name].alias or name: value for name, value in part.given.items()}
            if reading := part.pop("reading", None):
                part["file"] = f"data/series-{len(files) + 1}.csv"
                files[part["file"]], part["stored"] = to_store(reading)
        if isinstance(part, Mapping):
            return {str(key): written(value) for key, value in part.items() if value is not None}
        return [written(item) for item in part] if isinstance(part, list | tuple) else _written_value(part)

    sites = {
        name: {
            "preset": site.preset,
            "start": site.start,
            "set": site.values,
            "data": site.series,
            "resets": site.resets or None,
        }
        for name, site in spec.sites.items()
    }
    whole = {key: value for key, value in sites.pop("", {}).items() if key not in ("preset", "start")}
    keys = vars(spec) | whole | {"sites": sites, "format": FORMAT, "model": "model.toml"}
    keys["decisions"] = spec.decisions.given | {"targets": spec.targets or None}
    keys = written(_order_kept({key: keys.get(key) for key in StudyFile.model_fields}))
    text = tomli_w.dumps({key: value for key, value in keys.items() if value not in ({}, [], "")})
    model = tomli_w.dumps(written(_order_kept(spec.model.document) | {"format": MODEL_FORMAT}))
    return {"study.toml": text, "model.toml": model, **files}


def _order_kept(document: Mapping[str, Any]) -> dict[str, Any]:
    """TOML puts plain values before tables, which would reorder the compartments. So none is left plain."""
    kept = dict(document)
    for section in SECTIONS:
        entries = document.get(section) or {}
        if any(isinstance(entry, Mapping | Schema) for entry in entries.values()):
            kept[section] = {
                name: entry if isinstance(entry, Mapping | Schema) else {"value": entry}
                for name, entry in entries.items()
            }
    return kept


def _written_value(value: Any) -> Any:
    if isinstance(value, datetime.datetime | np.datetime64):
        moment = pd.Timestamp(value).tz_localize(None)
        return moment.date() if moment == moment.normalize() else moment.to_pydatetime()
    if isinstance(value, numbers.Number) and not isinstance(value, int):
        return float(value)  # type: ignore[arg-type]
    return value
