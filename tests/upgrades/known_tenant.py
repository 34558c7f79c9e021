"""What a workload learns of a tenant from its events: the ids it can name, and the notices that are still to come.

A background task writes the notices of time, and each shifts the sequences and ids of all that follows. By knowing
which are due, a workload can wait for exactly those, and need not wait at all when there are none.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

EXPIRY_NOTICE = timedelta(minutes=5)
NEVER = datetime.max.replace(tzinfo=UTC)


def instant(data, name):
    return datetime.fromisoformat(data[name]) if data.get(name) else NEVER


@dataclass
class KnownLicense:
    id: str
    feature: str
    starts_at: datetime
    ends_at: datetime
    ended_at: datetime
    reset: dict
    # When each type of notice falls due.
    notices: dict = field(default_factory=dict)

    def end(self):
        return min(self.ends_at, self.ended_at)

    def schedule_notices(self, now):
        self.notices = {}
        if now < self.starts_at < self.ended_at:
            self.notices["license_started"] = self.starts_at
        if now < self.ends_at < self.ended_at:
            self.notices["license_expiring"] = self.ends_at - EXPIRY_NOTICE
            self.notices["license_expired"] = self.ends_at


@dataclass
class KnownOrder:
    # All of the tenant's, by id.
    known_licenses: dict
    license_ids: list = field(default_factory=list)
    license_ids_ever: set = field(default_factory=set)
    # By product: the quantities of its latest items, and the versions of all that it has had.
    quantities: dict = field(default_factory=dict)
    versions: dict = field(default_factory=dict)
    # When its latest items take effect.
    amended_at: datetime = NEVER

    @property
    def licenses(self):
        return [self.known_licenses[name] for name in self.license_ids]

    def follow(self, event):
        data = event["data"]
        self.license_ids = data["licenses"]
        self.license_ids_ever.update(data["licenses"])
        self.quantities = {item["product"]: item["quantity"] for item in data["items"]}
        self.versions |= {item["product"]: item["product_version"] for item in data["items"]}
        self.amended_at = datetime.fromisoformat(data.get("effective_at", event["time"]))


class KnownTenant:
    def __init__(self, name, features, is_restricted):
        self.name = name
        # Whether it has conditions and groups, so that a license may serve only some requests.
        self.is_restricted = is_restricted
        self.priorities_taken = set()
        self.orders = {}
        # Those that the workload aims at for this tenant. One that is named twice is chosen twice as often.
        self.features = features
        self.sequence = 0
        self.licenses = {}
        # By the type of an event, what each was about.
        self.ids = defaultdict(list)
        # The deadline of each hold and lease that has not been settled or released, by its id.
        self.holds = {}
        self.leases = {}
        # The quantity of each hold, by its id.
        self.held = {}
        # The licenses that each hold and consumption draws on.
        self.drawn_on = {}
        self.reservations = []
        # Instants, besides the starts and ends of licenses, at which an answer can change.
        self.deadlines = set()

    def follow(self, event):
        self.sequence = event["sequence"]
        kind = event["type"]
        data = event["data"]
        if named := data.get("id") or data.get("license"):
            self.ids[kind].append(named)
        if kind in ("hold_placed", "consumed"):
            self.drawn_on[data["id"]] = {draw["license"] for draw in data["drawn"]}
        if "expires_at" in data:
            self.deadlines.add(instant(data, "expires_at"))
        for draw in data.get("drawn", []):
            self.deadlines.add(instant(draw, "period_end"))

        if kind == "license_granted":
            window = [instant(data, name) for name in ("starts_at", "ends_at", "ended_at")]
            self.licenses[data["id"]] = KnownLicense(data["id"], data["feature"], *window, data.get("reset", {}))
            self.licenses[data["id"]].schedule_notices(instant(event, "time"))
        elif kind.startswith("license_"):
            self.follow_change(self.licenses[data["license"]], event)
        elif kind in ("order_placed", "order_amended"):
            self.orders.setdefault(data["id"], KnownOrder(self.licenses)).follow(event)
        elif kind == "hold_placed":
            self.holds[data["id"]] = instant(data, "expires_at")
            self.held[data["id"]] = data["quantity"]
        elif kind == "hold_settled":
            del self.holds[data["id"]]
        elif kind in ("lease_taken", "lease_renewed"):
            self.leases[data["id"]] = instant(data, "expires_at")
        elif kind == "lease_released":
            self.leases.pop(data["id"], None)
        elif kind == "seat_reserved":
            self.reservations.append({"license": data["license"], "subject": data["subject"]})

    @staticmethod
    def follow_change(license, event):
        kind = event["type"]
        end_before = license.end()
        if kind == "license_renewed":
            license.ends_at = instant(event["data"], "ends_at")
        elif kind == "license_ended":
            license.ended_at = instant(event["data"], "ended_at")
        elif kind in ("license_started", "license_expiring", "license_expired"):
            assert license.notices.pop(kind, None), f"the workload did not expect {event}"
        if kind == "license_expired":
            # A warning that comes too late is left out.
            license.notices.pop("license_expiring", None)
        if license.end() != end_before:
            license.schedule_notices(instant(event, "time"))

    def has_open_hold_on(self, order, now):
        open_holds = [name for name, deadline in self.holds.items() if now < deadline]
        return any(self.drawn_on[name] & order.license_ids_ever for name in open_holds)

    def notices_due(self, now):
        licenses = self.licenses.values()
        return [(license.id, kind) for license in licenses for kind, due in license.notices.items() if due <= now]

    def boundaries_after(self, now):
        """In order."""
        windows = {edge for license in self.licenses.values() for edge in (license.starts_at, license.end())}
        return sorted(edge for edge in windows | self.deadlines if now < edge < NEVER)
