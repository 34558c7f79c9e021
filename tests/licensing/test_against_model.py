"""Random commands and clock jumps, with every answer judged by the naive model."""

import json
import random
import shutil
from collections import Counter
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from harness import ADMIN_KEY, of
from naive_model import GRAIN, NEVER, Refused, Tenant, term_plus

SEEDS, STEPS = range(12), 300
ZONES = ["UTC", "Europe/Berlin", "America/New_York", "Australia/Lord_Howe", "America/Santiago", "Asia/Kathmandu"]
SUBJECTS = ["ann", "bob", "cy", "di", "ed", "flo"]
PLAN = [
    {"feature": "credits", "quantity": 10, "reset": {"unit": "month"}},
    {"feature": "desks", "quantity": 1, "seats": {"model": "floating", "lease_seconds": 40 * 86400}},
]
PACK = {"feature": "credits", "quantity": Decimal("7.5"), "priority": 40}
WEIGHTS = {
    **{"jump": 14, "grant": 3, "grant_seats": 2, "order": 2, "cancel": 1, "amend": 5, "change": 6, "look_ahead": 2},
    **{"consume": 22, "hold": 5, "settle": 5, "reverse": 5, "straddle": 2},
    **{"lease": 12, "heartbeat": 5, "release": 2, "reserve": 3, "remove": 2},
}


def text(instant):
    return instant.strftime("%Y-%m-%dT%H:%M:%SZ")


def encoded(body):
    return json.dumps(body, default=lambda value: text(value) if isinstance(value, datetime) else str(value)).encode()


def times(terms, count):
    return {**terms, "quantity": terms["quantity"] * count}


def shares(drawn):
    """Draws as the ledger gives them, added up by license and period."""
    total = Counter()
    for draw in drawn:
        total[draw["license"], draw.get("period_start"), draw.get("period_end")] += draw["quantity"]
    return total


def expected_shares(draws):
    total = Counter()
    for draw in draws:
        license, resets = draw.license, "reset" in draw.license.terms
        bounds = [text(license.boundary(draw.period + side)) if resets else None for side in (0, 1)]
        total[license.id, *bounds] += draw.quantity
    return total


class Run:
    """One seed's tenant. Each seed has a leap year of its own, so it runs the same alone as after the others."""

    def __init__(self, node, seed, seen):
        self.node, self.connection, self.name, self.seen = node, node.connect(), f"seed-{seed}", seen
        self.random, self.trail = random.Random(seed), []
        self.start = datetime(
            2028 + 4 * seed, 1, self.random.randint(29, 31), self.random.randrange(24), 30, tzinfo=UTC
        )
        self.model = Tenant(ZONES[seed % len(ZONES)], self.start)
        self.orders, self.holds, self.consumptions, self.leases, self.spent = {}, {}, {}, {}, 0
        node.set_clock(text(self.start))
        node.ok("PUT", of(self.name), {"time_zone": self.model.zone})

    def send(self, method, path, body=None):
        headers = {"Authorization": f"Bearer {ADMIN_KEY}", "Content-Type": "application/json"}
        url = path if path.startswith("/") else f"{of(self.name)}/{path}"
        self.connection.request(method, url, None if body is None else encoded(body), headers)
        response = self.connection.getresponse()
        answer = json.loads(response.read(), parse_float=Decimal)
        if method != "GET":
            self.trail.append(f"{text(self.model.now)} {method} {path} {encoded(body).decode()} -> {answer}")
        return response.status, answer

    def both(self, path, body, rule, *arguments, method="POST"):
        """The ledger's answer and the model's, or two Nones if they refuse alike."""
        status, answer = self.send(method, path, body)
        try:
            expected = rule(*arguments)
        except Refused as refusal:
            assert (status, answer.get("code")) == (409, str(refusal))
            self.seen[str(refusal)] += 1
            return None, None
        assert status == 200, answer
        self.seen[rule.__name__] += 1
        return answer, expected

    def ok(self, method, path, body=None):
        status, answer = self.send(method, path, body)
        assert status == 200, answer
        return answer

    def recent(self, things):
        return self.random.choice(list(things)[-5:]) if things else None

    def amount(self, most):
        return self.random.randint(1, int(most / GRAIN)) * GRAIN

    def step(self):
        getattr(self, self.random.choices(list(WEIGHTS), list(WEIGHTS.values()))[0])()
        for feature in ("credits", "desks"):
            self.compare(feature, self.model.now)

    def compare(self, feature, instant):
        balance = self.ok("GET", f"balances/{feature}" + (f"?at={text(instant)}" if instant > self.model.now else ""))
        expected = self.model.balance(feature, instant)
        assert {name: balance[name] for name in expected} == expected, f"{feature} at {instant}"

    def look_ahead(self):
        instant = self.model.now + timedelta(hours=self.random.randint(1, 1500))
        self.compare(self.random.choice(["credits", "desks"]), instant)

    def edges(self):
        """The coming instants at which an answer can change, and the next change of the zone's offset."""
        now, zone = self.model.now, ZoneInfo(self.model.zone)
        edges = [one.boundary(one.period(now) + 1) for one in self.model.usable("credits", now) if "reset" in one.terms]
        edges += [edge for one in self.model.licenses for edge in (one.start, one.end())]
        edges += [lease.deadline for lease in self.model.leases] + [held[0].held_until for held in self.holds.values()]
        days = (now + timedelta(days=count) for count in range(30))
        edges += [day for day in days if day.astimezone(zone).utcoffset() != now.astimezone(zone).utcoffset()][:1]
        return [edge for edge in edges if now < edge < now + timedelta(days=32)]

    def jump(self):
        edges = self.edges()
        if edges and self.random.random() < 0.6:
            now = self.random.choice(edges) + timedelta(seconds=self.random.choice([-120, -1, 0, 0, 1, 3600]))
        else:
            now = self.model.now + timedelta(seconds=self.random.randint(1, self.random.choice([600, 86400, 10**6])))
        self.model.now = max(now, self.model.now)
        self.ok("POST", "/v1/clock", {"now": self.model.now})

    def grant_on(self, terms):
        start = self.model.now + timedelta(days=self.random.choice([0, 0, 0, -31, 2]))
        end = term_plus(start, self.model.zone, *self.random.choice([("day", 3), ("week", 5), ("month", 2)]))
        body = {**terms, "priority": self.random.choice([10, 50, 50, 90]), "starts_at": start, "ends_at": end}
        self.model.grant(body, start, end).id = self.ok("POST", "licenses", body)["id"]

    def grant(self):
        terms = {"feature": "credits", "quantity": self.amount(15), "enforce": self.random.random() < 0.85}
        if self.random.random() < 0.75:
            reset = {"unit": self.random.choice(["day", "day", "week", "month"])}
            reset |= self.random.choice([{}, {"every": 2}, {"anchor": "calendar"}])
            terms["reset"] = reset | self.random.choice([{}, {"rollover_max": self.amount(25)}])
        self.grant_on(terms)

    def grant_seats(self):
        model, seconds = self.random.choice(["floating", "named"]), self.random.choice([600, 10**6])
        seats = {"model": model, "lease_seconds": seconds}
        self.grant_on({"feature": "desks", "quantity": self.random.randint(1, 3), "seats": seats})

    def order(self):
        name, now, count = f"order-{len(self.trail)}", self.model.now, self.random.randint(1, 3)
        product = "pack" if self.orders else "plan"
        order = self.ok("POST", "orders", {"id": name, "items": [{"product": product, "quantity": count}]})
        if product == "plan":
            licenses = self.orders[name] = [self.model.grant(times(terms, count), now) for terms in PLAN]
        else:
            licenses = [self.model.grant(times(PACK, count), now, term_plus(now, self.model.zone, "month", 1))]
        for license, granted in zip(licenses, order["licenses"], strict=True):
            license.id = granted["id"]

    def cancel(self):
        if name := self.recent(self.orders):
            lineages = [license.lineage for license in self.orders.pop(name)]
            spent = sum(draw.quantity for draw in lineages[0].draws if not draw.held_until)
            assert self.ok("POST", f"orders/{name}/cancel")["spent"] == [{"feature": "credits", "quantity": spent}]
            for lineage in lineages:
                for license in lineage.licenses:
                    self.model.revoke(license)

    def amend(self):
        name, now, count = self.recent(self.orders), self.model.now, self.random.randint(1, 4)
        old = self.orders.get(name)
        if not old or any(one.start > now or one.stopped != NEVER for one in old) or old[1].terms["quantity"] == count:
            return
        when = self.random.choice(["now", "now", "now", "next_period"])
        effective = now if when == "now" else old[0].boundary(old[0].period(now) + 1)
        body = {"items": [{"product": "plan", "quantity": count}], "effective": when}
        order = self.ok("POST", f"orders/{name}/amend", body)
        self.orders[name] = [self.model.succeed(old[n], times(PLAN[n], count), effective) for n in range(len(PLAN))]
        for license, granted in zip(self.orders[name], order["licenses"], strict=False):
            license.id = granted["id"]
        self.seen[when] += 1

    def settled_licenses(self):
        """Those that no amendment is waiting to replace, or to start."""
        last = [one for one in self.model.licenses if one.lineage.licenses[-1] is one]
        return [one for one in last if len(one.lineage.licenses) == 1 or one.start <= self.model.now]

    def change(self):
        if license := self.recent(self.settled_licenses()):
            verb = self.random.choice(["suspend", "resume", "resume", "renew", "renew", "renew", "revoke"])
            body = {"unit": self.random.choice(["day", "week", "month"]), "count": 2} if verb == "renew" else {}
            answer, _ = self.both(
                f"licenses/{license.id}/{verb}", body, getattr(self.model, verb), license, *body.values()
            )
            if answer and verb == "renew":
                assert answer["ends_at"] == text(license.expiry)

    def consume(self):
        offset = self.random.choice([0, 0, 0, 0, 300, -1, -86400, -self.random.randrange(86400)])
        self.spend(self.amount(self.random.choice([3, 12, 40])), offset)

    def straddle(self):
        """Spends nearly all of a new period, then reports usage for the one that rolled into it."""
        now = self.model.now
        rolling = [one for one in self.model.usable("credits", now) if "rollover_max" in one.terms.get("reset", {})]
        if rolling:
            self.model.now = min(one.boundary(one.period(now) + 1) for one in rolling)
            self.ok("POST", "/v1/clock", {"now": self.model.now})
            self.spend(max(self.model.balance("credits", self.model.now)["remaining"] - self.amount(2), GRAIN), 0)
            self.spend(self.amount(20), -1)

    def spend(self, quantity, offset):
        instant = self.model.now + timedelta(seconds=offset)
        body = {"feature": "credits", "quantity": quantity, **({"occurred_at": instant} if offset else {})}
        answer, expected = self.both("consume", body, self.model.spend, "credits", quantity, instant)
        if answer:
            draws, overage = expected
            assert (shares(answer["drawn"]), answer["overage"]) == (expected_shares(draws), overage)
            self.consumptions[answer["id"]] = draws
            self.spent += quantity

    def hold(self):
        quantity, seconds, now = self.amount(8), self.random.choice([60, 86400, 10**6]), self.model.now
        body = {"feature": "credits", "quantity": quantity, "ttl_seconds": seconds}
        answer, expected = self.both(
            "holds", body, self.model.spend, "credits", quantity, now, now + timedelta(0, seconds)
        )
        if answer:
            assert shares(answer["drawn"]) == expected_shares(expected[0])
            self.holds[answer["id"]] = expected[0]

    def settle(self):
        if not (name := self.recent(self.holds)):
            return
        held = self.holds[name]
        if self.random.random() < 0.3:
            self.both(f"holds/{name}/release", {}, self.model.give_back, held)
            return
        quantity = self.amount(sum(draw.quantity for draw in held))
        answer, draws = self.both(f"holds/{name}/commit", {"quantity": quantity}, self.model.commit, held, quantity)
        if answer:
            assert shares(answer["drawn"]) == expected_shares(draws)
            self.consumptions[answer["id"]] = draws
            self.spent += quantity

    def reverse(self):
        if name := self.recent(self.consumptions):
            answer, _ = self.both(f"consumptions/{name}/reverse", {}, self.model.give_back, self.consumptions[name])
            self.spent -= answer["quantity"] if answer else 0

    def lease(self):
        subject, known = self.random.choice(SUBJECTS), len(self.leases)
        before = self.ok("GET", "balances/desks")
        answer, lease = self.both(
            "leases", {"feature": "desks", "subject": subject}, self.model.lease, "desks", subject
        )
        if answer:
            assert self.leases.setdefault(answer["id"], lease) is lease
            assert answer["expires_at"] == text(min(lease.deadline, lease.lineage.end()))
            after = self.ok("GET", "balances/desks")
            if len(self.leases) > known and after["used"] > before["used"]:
                assert after["remaining"] == before["remaining"] - 1 >= 0, "a seat was oversold"

    def heartbeat(self):
        if name := self.recent(self.leases):
            answer, lease = self.both(f"leases/{name}/renew", {}, self.model.heartbeat, "desks", self.leases[name])
            assert not answer or answer["expires_at"] == text(lease.deadline)

    def release(self):
        if name := self.recent(self.leases):
            self.both(f"leases/{name}/release", {}, self.model.release, self.leases[name])

    def reserve(self):
        subject = self.random.choice(SUBJECTS)
        if license := self.recent([one for one in self.settled_licenses() if "seats" in one.terms]):
            path = f"licenses/{license.id}/reservations/{subject}"
            self.both(path, {}, self.model.reserve, license, subject, method="PUT")

    def remove(self):
        subject = self.random.choice(SUBJECTS)
        self.ok("PUT", f"subjects/{subject}", {})
        self.both(f"subjects/{subject}", None, self.model.remove, subject, method="DELETE")

    def usage(self):
        start, end = self.start - timedelta(days=2), self.model.now + timedelta(days=1)
        return self.ok("GET", f"usage/credits?step=week&from={text(start)}&to={text(end)}")

    def answers(self):
        self.connection.close()
        lists = ["licenses", "orders", "holds", "leases", "balances", f"balances?at={text(self.model.now)}", "events"]
        return [self.usage(), *(self.node.items(f"{of(self.name)}/{path}") for path in lists)]


def test_the_ledger_agrees_with_the_model_and_with_its_own_replay(timed):
    timed.feature("credits", decimals=1)
    timed.feature("desks", "seats")
    timed.product("plan", *PLAN)
    month = {"unit": "month", "begins_from": 1, "duration": 1}
    timed.ok("PUT", "/v1/products/pack", encoded({"items": [{**PACK, "timeframe": month}]}))

    runs, seen = [], Counter()
    for seed in SEEDS:
        runs.append(run := Run(timed, seed, seen))
        try:
            for step in range(STEPS):
                if (seed, step) == (SEEDS[-1], STEPS // 2):
                    # A clean stop flushes the read models, so the last tenant is half snapshot and half log.
                    run.connection.close()
                    timed.stop()
                    timed.start()
                run.step()
            assert run.usage()["total"] == run.spent, "quantity was not conserved"
        except AssertionError as failure:
            failure.add_note(f"seed {seed}, step {step}, in {run.model.zone}, after:\n" + "\n".join(run.trail[-12:]))
            raise
        run.connection.close()

    refusals = {"not_entitled", "insufficient_balance", "no_seat_available", "expired", "already_settled"}
    assert refusals | {"now", "next_period", "commit", "renew", "heartbeat", "reserve"} <= set(seen)

    live = [run.answers() for run in runs]
    timed.kill()
    timed.start()
    assert [run.answers() for run in runs] == live, "a snapshot and the rest of the log"
    timed.kill()
    shutil.rmtree(timed.data / "read-models")
    timed.start()
    assert [run.answers() for run in runs] == live, "a full replay"
