"""Builds a point of a study again with some keys changed, to find out what those keys do."""

from collections.abc import Callable, Mapping
from typing import Any

from cellfree.receiver.base import Scheme
from cellfree.scenario.dotted_keys import with_key
from cellfree.scenario.schema import SCHEME_TABLES, Scenario, key_values
from cellfree.scenario.schema.other_values import is_valid, other_values
from cellfree.study.equivalence import Models


class Trials:
    """Builds variations of a study's points, and compares them.

    Args:
        build: Builds the models of a scenario that has no sweep, for the given receivers.
    """

    def __init__(self, build: Callable[[Scenario, tuple[Scheme, ...]], Models]) -> None:
        self._build = build

    def vary(self, point: Models, changes: Mapping[str, Any]) -> Models | None:
        """Build a point with some keys changed, or removed by None. Return None if that fails."""
        tables = point.scenario.model_dump(exclude_unset=True, exclude=SCHEME_TABLES)
        for key, value in changes.items():
            tables = with_key(tables, key, value)
        return self._try(point, lambda: Scenario.model_validate(tables))

    def is_harmless(self, point: Models, changes: Mapping[str, Any]) -> bool:
        """Return whether the point accepts these changes, and gives the same results with them."""
        varied = self.vary(point, changes)
        return varied is not None and point.gives_same_results(varied)

    def matters(self, point: Models, key: str) -> bool:
        """Return whether the results of this point depend on a key, or the point needs the key."""
        if not self.is_harmless(point, {key: None}):
            return True
        value = key_values(point.scenario)[key]
        others = other_values(key, value)
        if valid := [other for other in others if is_valid(key, other)]:
            varied = [self.vary(point, {key: other}) for other in valid]
        else:  # text of a strict form, which cannot be made up: see whether nonsense is noticed
            varied = [self._vary_unchecked(point, key, other) for other in others[:1]]
        built = [models for models in varied if models]
        # Only a key that is read can have all its other values refused.
        return not built or not all(point.gives_same_results(models) for models in built)

    def _vary_unchecked(self, point: Models, key: str, value: Any) -> Models | None:
        section, _, name = key.partition(".")
        table = getattr(point.scenario, section).model_copy(update={name: value})
        return self._try(point, lambda: point.scenario.model_copy(update={section: table}))

    def _try(self, point: Models, scenario: Callable[[], Scenario]) -> Models | None:
        try:
            return self._build(scenario(), point.job.receivers)
        except Exception:  # nobody asked for this variation, so no error of it may stop the study
            return None
