"""Recognises the commands that could meet a result which 0.2.0 corrects, so that a workload can leave them out.

Each case names its row in "Results that 0.2.0 corrects", in docs/operations.md, or else the rule of docs/orders.md.
The terms that `random_commands.py` makes up keep out the rest: the spending order, thresholds, and a renewed trial.
"""

import math
from datetime import timedelta

from known_tenant import NEVER

PLANS = {"plan", "team"}


def kind_of(product):
    return product.partition("-")[0]


def meets_a_correction(command, tenant, versions, now):
    """`versions` has the latest version of each product."""
    fields = command.fields
    if command.name == "commit_hold" and fields.get("quantity", 0) > tenant.held.get(fields["id"], math.inf):
        # 0.1.0 refused it. See "What was refused and is now accepted", in docs/compatibility.md.
        return True
    if command.name in ("commit_hold", "consume", "hold"):
        # A commit's `remaining` and notices, and `combine: max`. Both need a license that does not serve.
        return tenant.is_restricted and (command.name == "commit_hold" or fields["feature"] == "peak")
    if command.name == "reverse":
        # If the usage was carried to other periods, `usage_carried` now comes before `reversed`, and not after.
        drawn_on = tenant.drawn_on.get(fields["id"], set())
        return any(has_changed_periods(order) and drawn_on & order.license_ids_ever for order in tenant.orders.values())
    if license := tenant.licenses.get(fields.get("id")):
        if command.name == "suspend_license":
            # Periods in a suspension.
            return "rollover_max" in license.reset
        return command.name == "renew_license" and has_unpaid_periods(license, now)
    if order := tenant.orders.get(fields.get("id")):
        if command.name == "renew_order":
            # Beside a waiting amendment, it now also renews the outgoing licenses, in case that is withdrawn.
            return now < order.amended_at or any(has_unpaid_periods(license, now) for license in order.licenses)
        if command.name == "amend_order":
            return amendment_meets_one(fields, order, tenant, versions, now)
        if command.name == "migrate_order":
            return migration_meets_one(fields, order, now)
    return False


def has_unpaid_periods(license, now):
    """Periods in a lapse, which could have added rollover or could start afresh."""
    if not license.reset or now <= license.ends_at or license.ended_at != NEVER:
        return False
    return "rollover_max" in license.reset or license.reset["anchor"] != "calendar"


def shares_a_feature(products):
    """Usage in an amendment was spread over a feature's lines. Every product but a trial has a line of uploads."""
    return sum(kind_of(product) != "trial" for product in products) > 1


def lapsed_lines(fields, order, now):
    """Those that may be over when a change takes effect. A plan's next reset comes within a day."""
    if "effective" not in fields:
        effective = now
    elif any(license.reset for license in order.licenses):
        effective = now + timedelta(hours=25)
    else:
        effective = NEVER
    return [license for license in order.licenses if license.ends_at <= effective]


def has_changed_periods(order):
    return {kind_of(product) for product in order.versions} >= PLANS


def has_rollover(order):
    return any("rollover_max" in license.reset for license in order.licenses)


def waits_with_rollover(fields, order):
    """Usage until an amendment that waits. It is passed on by an event of its own, which shifts all later ids."""
    return "effective" in fields and has_rollover(order)


def migration_meets_one(fields, order, now):
    # A migration beside a waiting amendment.
    if now < order.amended_at:
        return True
    if waits_with_rollover(fields, order):
        return True
    # A line that is over now gets a license on the new terms, for a renewal to extend. 0.1.0 kept the old one.
    return shares_a_feature(order.quantities) or bool(lapsed_lines(fields, order, now))


def amendment_meets_one(fields, order, tenant, versions, now):
    quantities = {item["product"]: item["quantity"] for item in fields["items"]}
    if shares_a_feature(quantities) or shares_a_feature(order.quantities) or waits_with_rollover(fields, order):
        return True
    # An amendment moved every item to its product's latest version.
    if any(order.versions.get(product, versions[product]) != versions[product] for product in quantities):
        return True
    if lapsed_lines(fields, order, now):
        # As in a migration, unless a new term starts. That now keeps a suspension and a move, which 0.1.0 undid.
        changed = {*tenant.ids["license_suspended"], *tenant.ids["license_moved"]}
        if len(order.licenses) > 1 or changed & order.license_ids_ever:
            return True
        # A new timeframe: a trial begins on its second day, which a later change counted from the first checkout.
        if kind_of(*order.quantities) == "trial":
            return True
    # A successor now gets all of the rollover. 0.1.0 dropped it for other periods, and what was over a smaller cap.
    only_grows = all(0 < order.quantities.get(product, 0) <= quantity for product, quantity in quantities.items())
    if has_rollover(order) and not only_grows:
        return True

    joining = {kind_of(product) for product in quantities.keys() - order.quantities.keys()}
    leaving = {kind_of(product) for product in order.quantities.keys() - quantities.keys()}
    if not joining:
        return False
    # A new timeframe, and a resetting line that joins. A plan and a team have the same lines, but for one's periods.
    if not (joining <= PLANS and leaving & PLANS):
        return True
    # Holds, and usage until an amendment that waits, if the new license has other periods.
    return "effective" in fields or tenant.has_open_hold_on(order, now)
