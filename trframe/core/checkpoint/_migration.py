"""Brings the state in a file of an earlier format version up to the present one.

A key is the name of an attribute, and `State.resume` skips one that it does not know. So whoever
renames a persistent attribute raises the version, and adds the old name here.
"""

from typing import Any

Sections = dict[str, dict[str, Any]]

_TERMINATION_IN_VERSION_3 = {
    "gtol": "tolerance",
    "rescaled_at": "rescaled_value",
    "next_look": "next_check",
    "last_look": "checked_nit",
    "last_seen": "checked_x",
    "last_value": "checked_value",
    "last_optimality": "checked_optimality",
    "was_kinked": "suspects_defect",
    "size": "objective",
    "lengths": "variables",
    "rows": "constraints",
}


def migrate(version: int, identity: dict[str, Any], saved: Sections) -> None:
    if version == 1:
        _from_version_1(identity, saved)
    if version <= 3 and "review" in saved:
        items = saved.pop("review").items()
        saved["termination"] = {_TERMINATION_IN_VERSION_3.get(k, k): value for k, value in items}
    if version <= 3 and "filter" in saved:
        saved["filter"]["first_violation"] = saved["filter"].pop("first")


def _from_version_1(identity: dict[str, Any], saved: Sections) -> None:
    """Version 1 named no strategy, and had a layout of its own for the augmented Lagrangian."""
    if "outer" not in saved:
        identity["solver"]["strategy"], saved["strategy"] = "feasible", saved["driver"]
        return
    identity["solver"]["strategy"] = "augmented-lagrangian"
    saved["driver"] = saved["strategy"] = outer = saved.pop("outer")
    saved["point"] = {"x": outer["best_x"], "y": outer["best_y"], "value": outer["best_f"]}
    saved["point"]["checksum"] = float(outer["best_c"].sum())
    outer["rounds"] = outer["outer"]
