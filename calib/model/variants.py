"""A model that has a `base` states only what differs from it."""

from collections.abc import Collection, Mapping
from typing import Any

from calib.errors import InputError, unknown
from calib.model.entries import gives_value, revalued
from calib.model.schema import FORMAT, SECTIONS, ModelFile
from calib.model.strata import split_name
from calib.schema import checked, require_format


def overlay(base: Mapping[str, Any], variant: Mapping[str, Any]) -> dict[str, Any]:
    """The variant's keys laid over those of its base, which is a valid model's document."""
    require_format(variant, "model", FORMAT)
    keys = {key: value for key, value in variant.items() if key != "base"}
    new = checked(ModelFile, keys)
    given = {name for section in SECTIONS for name, entry in getattr(new, section).items() if gives_value(entry)}
    base = {**base, **{section: dict(base.get(section, {})) for section in SECTIONS}}
    forget_strata(base, {*given, *new.remove})
    old = checked(ModelFile, base)
    entries = old.parameters | old.compartments | old.define
    named = [one["name"] for one in (*old.flows, *old.events, *old.resets) if "name" in one]
    removable = [*entries, *old.presets, *named]
    if unknown_names := [name for name in new.remove if name not in removable]:
        raise InputError(*(f"remove: {unknown('name', name, removable)}" for name in unknown_names))

    merged = {key: value for key, value in {**base, **keys}.items() if key != "remove"}
    for section in SECTIONS:
        moved = [name for other in SECTIONS if other != section for name in getattr(new, other)]
        merged[section] = _without(getattr(old, section), {*new.remove, *moved}) | {
            name: _revalued(entries[name], entry, new.stratify * (section == "compartments"))
            if name in entries
            else entry
            for name, entry in getattr(new, section).items()
        }
    for dimension in old.strata.keys() & new.strata.keys():
        before, after = old.strata[dimension], new.strata[dimension]
        if (
            isinstance(after, list)
            and len(after) == len(before)
            and any(one in before and one != own for one, own in zip(after, before, strict=True))
        ):
            raise InputError(
                f"[strata] {dimension}: keep the base's order of labels, on which its lists of values rely"
            )
    for key in ("strata", "groups", "ageing"):
        if key in merged:
            merged[key] = getattr(old, key) | getattr(new, key)
    gone = old.compartments.keys() - merged["compartments"].keys()
    merged["flows"] = _transfers(old.flows, new.flows, new.remove, gone)
    if old.events:
        merged["events"] = _transfers(old.events, new.events, new.remove, gone)
    if old.resets:
        merged["resets"] = _transfers(old.resets, new.resets, new.remove, gone)
    merged["equations"] = _without(old.equations, gone) | new.equations
    if "infected" not in variant:
        merged["infected"] = [name for name in old.infected if split_name(name)[0] not in gone]
    presets = {
        name: _without(values, {*new.remove, *gone}) for name, values in _without(old.presets, new.remove).items()
    }
    merged["presets"] = presets | {name: presets.get(name, {}) | values for name, values in new.presets.items()}
    return merged


def forget_strata(document: Mapping[str, Any], names: Collection[str]) -> None:
    """Drop entries such as "doses[old]" for names that get a new value in all strata."""
    for entries in (document[section] for section in SECTIONS):
        for key in [key for key in entries if split_name(key)[1] and split_name(key)[0] in names]:
            del entries[key]


def _revalued(before: Any, after: Any, by: list[str]) -> Any:
    if by and isinstance(after, Mapping) and "by" not in after and gives_value(after):
        before = revalued(before, {"by": by})
    return revalued(before, after)


def _transfers(old: list[Any], new: list[Any], removed: Collection[str], gone: Collection[str]) -> list[Any]:
    """A flow or an event replaces all of the base's that have its name."""
    replaced = {*removed, *(str(flow["name"]) for flow in new if isinstance(flow, Mapping) and "name" in flow)}
    kept = [
        flow
        for flow in old
        if flow.get("name") not in replaced
        and all(split_name(flow.get(end, ""))[0] not in gone for end in ("from", "to"))
    ]
    return kept + new


def _without(table: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in table.items() if {name, split_name(name)[0]}.isdisjoint(names)}
