"""The rules of docs/concepts.md for one tenant, as plainly as they can be put.

It keeps no totals. Every figure is worked out again from the list of draws, and every period from its anchor.
"""

import calendar
import functools
import itertools
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

NEVER = datetime.max.replace(tzinfo=UTC)
ZERO, GRAIN = Decimal(0), Decimal("0.1")


class Refused(Exception):
    """Holds the code that the ledger must answer with."""


def wall_plus(wall, unit, count):
    if unit in ("day", "week"):
        return wall + timedelta(days=count * (7 if unit == "week" else 1))
    year, month = divmod(wall.year * 12 + wall.month - 1 + count * (12 if unit == "year" else 1), 12)
    return wall.replace(year=year, month=month + 1, day=min(wall.day, calendar.monthrange(year, month + 1)[1]))


def term_plus(instant, zone, unit, count):
    """A term's days have 24 hours, and its months follow the wall clock."""
    if unit in ("day", "week") or count == 0:
        return wall_plus(instant, unit, count)
    return wall_plus(instant.astimezone(ZoneInfo(zone)), unit, count).replace(fold=0).astimezone(UTC)


@functools.cache
def boundary(anchor, zone, unit, every, by_calendar, index):
    wall = anchor.astimezone(ZoneInfo(zone))
    if by_calendar:
        wall = wall.replace(hour=0, minute=0, second=0)
        wall -= timedelta(days={"day": 0, "week": wall.weekday(), "month": wall.day - 1}[unit])
    elif index == 0:
        return anchor
    return wall_plus(wall, unit, every * index).replace(fold=0).astimezone(UTC)


@dataclass(eq=False)
class Draw:
    license: "License"
    period: int
    quantity: Decimal
    held_until: datetime | None = None


@dataclass(eq=False)
class Lease:
    subject: str
    lineage: "Lineage"
    deadline: datetime


@dataclass(eq=False)
class Lineage:
    """What a license shares with those that replace it."""

    licenses: list = field(default_factory=list)
    draws: list = field(default_factory=list)
    reserved: list = field(default_factory=list)

    def end(self):
        return self.licenses[-1].end()


@dataclass(eq=False)
class License:
    terms: dict
    zone: str
    anchor: datetime
    start: datetime
    expiry: datetime = NEVER
    stopped: datetime = NEVER
    suspensions: list = field(default_factory=list)
    lapses: list = field(default_factory=list)
    lineage: Lineage = field(default_factory=Lineage)
    id: str = ""

    def end(self):
        return min(self.expiry, self.stopped)

    def in_force(self, instant):
        is_paused = any(start <= instant < end for start, end in self.suspensions + self.lapses)
        return self.start <= instant < self.end() and not is_paused

    def is_suspended(self):
        return any(end == NEVER for _, end in self.suspensions)

    def boundary(self, index):
        reset = self.terms["reset"]
        by_calendar = reset.get("anchor") == "calendar"
        return boundary(self.anchor, self.zone, reset["unit"], reset.get("every", 1), by_calendar, index)

    def period(self, instant):
        if "reset" not in self.terms:
            return 0
        return next(index for index in itertools.count() if self.boundary(index) <= instant < self.boundary(index + 1))

    def used(self, period):
        return sum(draw.quantity for draw in self.lineage.draws if draw.period == period and not draw.held_until)

    def held(self, period, now):
        draws = self.lineage.draws
        return sum(draw.quantity for draw in draws if draw.period == period and (draw.held_until or now) > now)

    def walk(self, period, now, extra=ZERO):
        """What a period is granted, and how far all periods are overdrawn, if it were charged `extra` more."""
        taken = {index: self.used(index) + self.held(index, now) for index in {d.period for d in self.lineage.draws}}
        taken[period] = taken.get(period, ZERO) + extra
        granted, unused, overdrawn = [], ZERO, ZERO
        for index in range(max(taken) + 1):
            granted.append(self.terms["quantity"] + min(unused, self.terms.get("reset", {}).get("rollover_max", 0)))
            unused = max(granted[index] - taken.get(index, 0), ZERO)
            overdrawn += max(taken.get(index, 0) - granted[index], ZERO)
        return granted[period], overdrawn

    def left(self, period, now):
        """The most that can be drawn without overdrawing this period, or a later one that it rolls into."""
        granted, overdrawn = self.walk(period, now)
        left = max(granted - self.used(period) - self.held(period, now), ZERO)
        while self.walk(period, now, left)[1] > overdrawn:
            left -= GRAIN
        return left


class Tenant:
    def __init__(self, zone, now):
        self.zone, self.now, self.licenses, self.leases = zone, now, [], []

    def add(self, license):
        self.licenses.append(license)
        license.lineage.licenses.append(license)
        return license

    def grant(self, terms, start, expiry=NEVER):
        return self.add(License(terms, self.zone, start, start, expiry))

    def usable(self, feature, instant):
        usable = [one for one in self.licenses if one.terms["feature"] == feature and one.in_force(instant)]
        return sorted(usable, key=lambda one: (one.terms.get("priority", 50), one.end()))

    def changeable(self, license):
        if license.stopped <= self.now:
            raise Refused("invalid_state")

    def suspend(self, license):
        self.changeable(license)
        if not license.is_suspended():
            license.suspensions.append((self.now, NEVER))

    def resume(self, license):
        self.changeable(license)
        license.suspensions = [(start, min(end, self.now)) for start, end in license.suspensions]

    def revoke(self, license):
        license.stopped = min(license.stopped, self.now)

    def renew(self, license, unit, count):
        self.changeable(license)
        if license.expiry == NEVER:
            raise Refused("invalid_state")
        start, terms = max(license.expiry, self.now), 0
        if license.expiry < self.now:
            license.lapses.append((license.expiry, self.now))
        else:
            ends = (term_plus(license.anchor, self.zone, unit, index) for index in itertools.count())
            index, end = next((index, end) for index, end in enumerate(ends) if end >= license.expiry)
            if end == license.expiry:
                start, terms = license.anchor, index
        license.expiry = term_plus(start, self.zone, unit, terms + count)

    def succeed(self, license, terms, effective):
        suspensions = [(self.now, NEVER)] if license.is_suspended() else []
        successor = replace(license, terms=terms, start=effective, suspensions=suspensions, lapses=[])
        license.stopped = effective
        return self.add(successor)

    def spend(self, feature, quantity, instant, held_until=None):
        """The draws, and how much of them is overage."""
        usable, draws = self.usable(feature, instant), []
        if not usable:
            raise Refused("not_entitled")
        for license in usable:
            period = license.period(instant)
            share = min(quantity, license.left(period, self.now))
            quantity -= share
            draws += [Draw(license, period, share, held_until)] if share else []
        if quantity:
            lenient = [license for license in usable if not license.terms.get("enforce", True)]
            if not lenient:
                raise Refused("insufficient_balance")
            draws.append(Draw(lenient[0], lenient[0].period(instant), quantity, held_until))
        for draw in draws:
            draw.license.lineage.draws.append(draw)
        return draws, quantity

    def give_back(self, draws):
        if draws[0] not in draws[0].license.lineage.draws:
            raise Refused("already_settled")
        if draws[0].held_until and draws[0].held_until <= self.now:
            raise Refused("expired")
        for draw in draws:
            draw.license.lineage.draws.remove(draw)

    def commit(self, held, quantity):
        self.give_back(held)
        draws = []
        for draw in held:
            if share := min(quantity, draw.quantity):
                quantity -= share
                draws.append(Draw(draw.license, draw.period, share))
                draw.license.lineage.draws.append(draws[-1])
        return draws

    def balance(self, feature, instant):
        balance = dict.fromkeys(("granted", "used", "held", "remaining", "overage"), ZERO)
        for license in self.usable(feature, instant):
            if "seats" in license.terms:
                granted, used, held = license.terms["quantity"], len(self.occupants(license, instant)), 0
                left = max(granted - used, 0)
            else:
                period = license.period(instant)
                granted, left = license.walk(period, instant)[0], license.left(period, instant)
                used, held = license.used(period), license.held(period, instant)
            overage = 0 if license.terms.get("enforce", True) else max(used - granted, 0)
            for name, part in zip(balance, (granted, used, held, left, overage), strict=True):
                balance[name] += part
        return balance

    def live_leases(self, instant):
        return [lease for lease in self.leases if instant < min(lease.deadline, lease.lineage.end())]

    def occupants(self, license, instant):
        """In the order that they keep their seats when those shrink."""
        leased = [lease.subject for lease in self.live_leases(instant) if lease.lineage is license.lineage]
        return list(dict.fromkeys(license.lineage.reserved + leased))

    def has_seat(self, license, subject):
        return subject in self.occupants(license, self.now)[: license.terms["quantity"]]

    def free_seats(self, license):
        return license.terms["quantity"] - len(self.occupants(license, self.now))

    def serving(self, feature, subject):
        usable = self.usable(feature, self.now)
        return [one for one in usable if one.terms["seats"]["model"] == "floating" or subject in one.lineage.reserved]

    def extend(self, lease, license):
        deadline = self.now + timedelta(seconds=license.terms["seats"]["lease_seconds"])
        lease.deadline = min(deadline, license.lineage.end())
        return lease

    def lease(self, feature, subject):
        if not self.usable(feature, self.now):
            raise Refused("not_entitled")
        serving = self.serving(feature, subject)
        for license, lease in itertools.product(serving, self.live_leases(self.now)):
            if lease.subject == subject and lease.lineage is license.lineage:
                return self.extend(lease, license) if self.has_seat(license, subject) else lease
        choices = [license for license in serving if self.has_seat(license, subject)]
        if sum(map(self.free_seats, serving)) > 0:
            choices += [license for license in serving if self.free_seats(license) > 0]
        if not choices:
            raise Refused("no_seat_available")
        self.leases.append(Lease(subject, choices[0].lineage, self.now))
        return self.extend(self.leases[-1], choices[0])

    def heartbeat(self, feature, lease):
        if lease not in self.live_leases(self.now):
            raise Refused("expired")
        own = [license for license in self.serving(feature, lease.subject) if license.lineage is lease.lineage]
        if not own:
            raise Refused("not_entitled")
        if not self.has_seat(own[0], lease.subject):
            raise Refused("no_seat_available")
        return self.extend(lease, own[0])

    def release(self, lease):
        lease.deadline = min(lease.deadline, self.now)

    def reserve(self, license, subject):
        if license.end() <= self.now:
            raise Refused("expired")
        if subject not in license.lineage.reserved:
            if self.free_seats(license) <= 0 and not self.has_seat(license, subject):
                raise Refused("no_seat_available")
            license.lineage.reserved.append(subject)

    def remove(self, subject):
        for lease in self.leases:
            if lease.subject == subject:
                self.release(lease)
        for license in self.licenses:
            license.lineage.reserved = [other for other in license.lineage.reserved if other != subject]
