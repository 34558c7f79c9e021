"""Cisco's example, and the sample that defines its features."""

from pathlib import Path

SAMPLES = Path(__file__).parents[2] / "crates/grantbook/samples"

PREMIER_SUMMARY = {
    "tier": {"title": "premier", "quantity": 1000, "unit": "users", "enforce?": True},
    "extra_data_retention": {"quantity": 180, "unit": "days", "enforce?": True},
    "extra_ingest": {"quantity": 2, "unit": "GB", "enforce?": True},
}


def entry(name, amount, unit, **fields):
    return {"name": name, "quantity": {"value": amount, "unit": unit}, **fields}


def tier(title, users=1000, **fields):
    return entry("tier", users, "users", title=title, **fields)


PREMIER = [tier("premier"), entry("extra_ingest", 2, "GB"), entry("extra_data_retention", 180, "days")]


def define_features(node):
    for name, unit in [("tier", "users"), ("extra_ingest", "GB"), ("extra_data_retention", "days")]:
        node.feature(name, "value", unit=unit)
    node.feature("calls")
    node.feature("sso", "switch")
    return node
