"""Recognizes the scenario.toml of a run folder, whose defaults are filled in but were not given."""

from typing import Any

from cellfree.scenario.schema import SCHEME_TABLES, Scenario

# Every version has written these keys into scenario.toml, and no person would give them all.
_IN_EVERY_STORED_SCENARIO = {
    "channel": {"wrap_around", "shadowing_distance_m", "angular_spread_deg"},
    "frame": {"pilot_assignment"},
    "fronthaul": {"delay_us", "loss", "down_aps", "down_links"},
}

# In an NR slot, these keys do not have their usual defaults.
_OTHER_DEFAULTS_IN_NR = {"frame": {"rate_hz", "modulation", "code"}, "code": {"iterations", "rate"}}


def with_defaults(scenario: Scenario) -> dict[str, Any]:
    """Return the tables to store, with every default filled in that holds at all points."""
    has_nr = "nr" in scenario.sweep.get("frame.waveform", [scenario.frame.waveform])
    left_out = {
        section: names - getattr(scenario, section).model_fields_set
        for section, names in _OTHER_DEFAULTS_IN_NR.items()
    }
    return scenario.model_dump(exclude_none=True, exclude=left_out if has_nr else None)


def is_stored(scenario: Scenario) -> bool:
    """Return whether a scenario has its defaults filled in, as a run's scenario.toml has."""
    return all(
        getattr(scenario, section).model_fields_set >= names
        for section, names in _IN_EVERY_STORED_SCENARIO.items()
    )


def without_defaults(scenario: Scenario) -> Scenario:
    """Return the same scenario, in which a key at its default does not count as given."""
    return Scenario.model_validate(
        scenario.model_dump(exclude_defaults=True, exclude=SCHEME_TABLES)
    )


def former_defaults(scenario: Scenario) -> dict[str, Any]:
    """Return the keys that are newer than a stored scenario, with the values that it ran with."""
    users, sweep = scenario.users, scenario.sweep
    has_ebn0 = users.ebn0_db is not None or "users.ebn0_db" in sweep
    has_choice = "ebn0_pilots" in users.model_fields_set or "users.ebn0_pilots" in sweep
    if is_stored(scenario) and has_ebn0 and not has_choice:
        return {"users.ebn0_pilots": "time"}
    return {}
