"""Finds the rows that a figure or a claim means. That needs no results, so it is checked first."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from cellfree.errors import InputError, suggest
from cellfree.reporting.tables import describe
from cellfree.reproduction.schema import Claim, Figure, Where
from cellfree.scenario.schema import Value, settable_keys
from cellfree.scenario.validation import shown
from cellfree.study.plan import Plan

Case = dict[str, Any]
"""One receiver at one point: its `experiment`, its `row` there, its `receiver`, and all keys."""

Curve = dict[Any, list[Case]]
"""By the value of one key. Several cases there are repeats of a timing, with other seeds."""


class Comparison(NamedTuple):
    """The two sides of a claim, at one combination of its lists. One point is a curve too."""

    at: dict[str, Value]
    first: Curve
    second: Curve


def cases_of(experiment: str, plan: Plan) -> Iterator[Case]:
    """In the order of the run's rows."""
    for row, (stage, entry) in enumerate(itertools.product(plan.stages, plan.entries)):
        keys = dict(_flat(stage.point.scenario.model_dump()))
        yield keys | {"experiment": experiment, "row": row, "receiver": entry.label}


def curves(figure: Figure, cases: Sequence[Case]) -> dict[Any, dict[tuple[Any, ...], Curve]]:
    """By the value of the key `panels`, and then by those of the keys `curves`."""
    keys = [key for key in (figure.x, figure.panels, *figure.curves) if key]
    _check_keys(key for key in keys if key != "iteration")
    where = {key: value for key, value in figure.where.items() if key != "iteration"}
    chosen = _select(cases, where)
    if "iteration" in keys and figure.x != "iteration":
        iterations = _listed(figure.where.get("iteration", []))
        if not iterations or not all(type(each) is int and each > 0 for each in iterations):
            raise InputError("where must list the iterations to draw, from 1 on")
        chosen = [case | {"iteration": each} for case in chosen for each in iterations]
    groups: dict[Any, dict[tuple[Any, ...], list[Case]]] = {}
    for case in chosen:
        panel = groups.setdefault(case[figure.panels] if figure.panels else None, {})
        panel.setdefault(tuple(case[key] for key in figure.curves), []).append(case)
    along = None if figure.x == "iteration" else figure.x
    return {
        panel: {name: _curve(group, along, figure.quantity) for name, group in named.items()}
        for panel, named in groups.items()
    }


def comparisons(claim: Claim, cases: Sequence[Case]) -> list[Comparison]:
    """One for each combination of the lists in `where`."""
    _check_keys([claim.along] if claim.along else [])
    found = []
    for values in itertools.product(*map(_listed, claim.where.values())):
        at = dict(zip(claim.where, values, strict=True))
        sides = (_select(cases, {**at, **side}) for side in (claim.first, claim.second))
        found.append(Comparison(at, *(_curve(s, claim.along, claim.quantity) for s in sides)))
    if not found:
        raise InputError("a list in where is empty")
    return found


def _select(cases: Sequence[Case], where: Where) -> list[Case]:
    _check_keys(where)
    for key, wanted in where.items():
        present = list(dict.fromkeys(str(case[key]) for case in cases))
        cases = [case for case in cases if case[key] in _listed(wanted)]
        if not cases:
            raise InputError(f"no row has {key} = {shown(wanted)}; {suggest(str(wanted), present)}")
    return list(cases)


def _curve(cases: Iterable[Case], along: str | None, quantity: str) -> Curve:
    curve: Curve = {}
    for case in cases:
        if along and not isinstance(case[along], int | float):
            raise InputError(f"{along} is no number in the experiment {case['experiment']}")
        repeats = curve.setdefault(case[along] if along else None, [])
        if repeats:
            differences = {k: v for k, v in case.items() if k != "row" and v != repeats[0][k]}
            if quantity != "seconds" or set(differences) != {"seed"}:
                example = describe(dict([*differences.items()][-1:])) or "another label"
                raise InputError(f"several rows fit; tell them apart, as with {example}")
        repeats.append(case)
    return dict(sorted(curve.items())) if along else curve


def _check_keys(keys: Iterable[str]) -> None:
    known = ["experiment", "receiver", *settable_keys()]
    for key in keys:
        if key not in known:
            raise InputError(f"there is no key {shown(key)}; {suggest(key, known)}")


def _listed(values: Value | list[Value]) -> list[Value]:
    return values if isinstance(values, list) else [values]


def _flat(tables: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key in settable_keys():
        section, _, name = key.rpartition(".")
        value = tables[section][name] if section else tables[name]
        yield key, shown(value) if isinstance(value, list | tuple) else value
