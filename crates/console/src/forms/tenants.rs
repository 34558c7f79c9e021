//! The forms that act on one tenant.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1;

use super::choices::Source::{Listed, Profiles, Tenants, Words};
use super::inputs::Kind::*;
use super::inputs::Need::*;
use super::inputs::{Input, input};
use super::outcomes::Preview;
use super::{Form, form};

/// `minute` and `first_use` are only for a budget.
const LICENSE_PERIOD_UNITS: &[(i32, &str)] = &[
    (v1::PeriodUnit::Hour as i32, "hour"),
    (v1::PeriodUnit::Day as i32, "day"),
    (v1::PeriodUnit::Week as i32, "week"),
    (v1::PeriodUnit::Month as i32, "month"),
    (v1::PeriodUnit::Year as i32, "year"),
];
const LICENSE_ANCHORS: &[(i32, &str)] =
    &[(v1::Anchor::Start as i32, "start"), (v1::Anchor::Calendar as i32, "calendar")];

pub const TERMS: &[Input] = &[
    input(Required, "feature", "Feature", One(Listed("list_features"))),
    input(Optional, "quantity", "Quantity", Text),
    input(Optional, "value", "Value", Text).hint("For a value feature, such as a tier."),
    input(Rare, "unlimited", "Unlimited", Flag(false)).hint("Usage is counted, and never refused."),
    input(Rare, "enforce", "Enforce the limit", Flag(true)).hint("Without this, usage runs into overage."),
    input(Rare, "overage_max", "Most overage in a period", Text).hint("If the limit is not enforced. No cap if empty."),
    input(Rare, "priority", "Priority", Whole).hint("The lowest is spent first. 50 if empty."),
    input(Rare, "reset.unit", "Resets each", One(Words(LICENSE_PERIOD_UNITS))),
    input(Rare, "reset.every", "Units in a period", Whole),
    input(Rare, "reset.anchor", "Periods follow the", One(Words(LICENSE_ANCHORS))),
    input(Rare, "reset.rollover_max", "Most that rolls over", Text),
    input(Rare, "conditions.string", "Only with the string", Text),
    input(Rare, "conditions.path", "Only under the path", Text).hint("Such as /films/comedy"),
    input(Rare, "conditions.geo", "Only in the regions", List).hint("Such as Germany/Bayern, Austria"),
    input(Rare, "seats.model", "Seat model", One(Words(v1::SeatModel::NAMES))),
    input(Rare, "seats.holder", "Seats are for a", One(Words(v1::SubjectKind::NAMES))),
    input(Rare, "seats.lease_seconds", "Seconds in a lease", Whole),
    input(Rare, "seats.offline_seconds", "Seconds in an offline lease", Whole),
    input(Rare, "description", "Descriptions", Pairs).hint("One on each line, such as en=Five free songs"),
];

const ENTITLEMENT: Input =
    input(Optional, "entitlement", "Entitlement", One(Tenants("list_entitlements"))).hint("The default one if empty.");
const PROPERTIES: Input = input(Rare, "properties", "Properties", Pairs).hint("NAME=VALUE on each line.");
const EXTERNAL_ID: Input = input(Optional, "external_id", "External id", Text);
const ITEMS: Input = input(
    Required,
    "items",
    "Items",
    Rows(&[&[
        input(Required, "product", "Product", One(Listed("list_products"))),
        input(Optional, "quantity", "Quantity", Text),
        EXTERNAL_ID,
        PROPERTIES,
    ]]),
);
const EFFECTIVE: Input = input(Optional, "effective", "Takes effect", One(Words(v1::Effective::NAMES)))
    .hint("Now if empty. The next period starts at the next reset, and the period end is that of the order's term.");
const CANCELLATION_TIMES: &[(i32, &str)] =
    &[(v1::Effective::Now as i32, "now"), (v1::Effective::PeriodEnd as i32, "period_end")];
const TERM: &[Input] =
    &[input(Required, "count", "Extend by", Whole), input(Required, "unit", "Unit", One(Words(v1::TermUnit::NAMES)))];

const SUBJECT: &[Input] = &[
    input(Key, "id", "Subject id", Text).hint("It is kept for ever, so use nothing personal."),
    input(Optional, "name", "Name", Text),
    input(Optional, "profile", "Profile", Suggested(Profiles)).hint("With none, it follows the nearest default."),
    input(Optional, "node", "Node", Suggested(Listed("list_nodes"))).hint("The tenant's node if empty."),
    input(Optional, "groups", "Groups", List).hint("Between commas."),
    input(Optional, "kind", "Kind", One(Words(v1::SubjectKind::NAMES))),
    input(Optional, "services", "Services", Many(Words(v1::Service::NAMES))),
    input(
        Optional,
        "devices",
        "Devices",
        Rows(&[&[
            input(Required, "id", "Device id", Text),
            input(Required, "type", "Type", One(Listed("list_device_types"))),
        ]]),
    ),
];

const TENANT: &[&str] = &["tenant"];
const THING: &[&str] = &["tenant", "id"];
const HOME: &[&str] = &["tenants", "$tenant"];
const LICENSES: &[&str] = &["tenants", "$tenant", "licenses"];
const ORDERS: &[&str] = &["tenants", "$tenant", "orders"];
const SEATS: &[&str] = &["tenants", "$tenant", "seats"];
const SUBJECTS: &[&str] = &["tenants", "$tenant", "subjects"];
const ENTITLEMENTS: &[&str] = &["tenants", "$tenant", "entitlements"];

pub const FORMS: &[Form] = &[
    Form {
        editing: "Edit the tenant",
        load: "get_tenant",
        inputs: &[&[
            input(Key, "tenant", "Tenant id", Text).hint("It is kept for ever, so use nothing personal."),
            input(Optional, "name", "Name", Name),
            input(Optional, "kind", "Kind", One(Words(v1::TenantKind::NAMES))),
            input(Optional, "time_zone", "Time zone", Text).hint("Such as Europe/Berlin. New licenses reset by it."),
            input(Optional, "node", "Node", One(Listed("list_nodes"))).hint("Once it has one, it can only move to another."),
        ]],
        ..form("put_tenant", "New tenant", "The tenant is saved.", HOME)
    },
    form("erase_tenant", "Erase personal details", "The tenant's personal details are erased.", HOME).confirming(
        TENANT,
        "This forgets for good the names, notes, order properties, hardware ids and contexts of the tenant and of all its subjects. Ids, balances and history stay.",
    ),
    form("remove_tenant", "Remove the tenant", "The tenant is removed.", &["tenants"]).confirming(
        TENANT,
        "This is for a tenant that was made by mistake, and has never spent. Its licenses and keys are revoked, its orders and subjects are dropped, and its personal details are erased for good. The log keeps its history.",
    ),
    Form {
        given: TENANT,
        submit: "Grant",
        inputs: &[
            TERMS,
            &[
                input(Optional, "starts_at", "Starts (UTC)", Time).hint("Now if empty."),
                input(Optional, "ends_at", "Ends (UTC)", Time).hint("Never if empty."),
                ENTITLEMENT,
                input(Rare, "id", "License id", Text),
            ],
        ],
        ..form("grant", "Grant a license", "The license is granted.", LICENSES)
    },
    form("revoke_license", "Revoke the license", "The license is revoked.", LICENSES).confirming(THING, "It stops counting now, and cannot be brought back."),
    form("suspend_license", "Suspend the license", "The license is suspended.", LICENSES).confirming(THING, "It stops counting until it is resumed. Its end stays."),
    Form { given: THING, submit: "Resume", about: "It counts again from now.", ..form("resume_license", "Resume the license", "The license counts again.", LICENSES) },
    Form { given: THING, submit: "Renew", inputs: &[TERM], ..form("renew_license", "Renew the license", "The license is renewed.", LICENSES) },
    Form {
        given: THING,
        submit: "Move",
        inputs: &[&[input(Required, "entitlement", "To the entitlement", One(Tenants("list_entitlements")))]],
        ..form("move_license", "Move the license", "The license is moved.", LICENSES)
    },
    Form {
        given: TENANT,
        submit: "Place the order",
        inputs: &[&[input(Required, "id", "Order id", Text), EXTERNAL_ID, ENTITLEMENT, ITEMS, PROPERTIES]],
        ..form("place_order", "Place an order", "The order is placed.", ORDERS)
    },
    Form {
        given: THING,
        load: "get_order",
        submit: "Amend",
        about: "These items replace the order's. What was used in the current period stays used.",
        inputs: &[&[ITEMS, EFFECTIVE]],
        preview: Some(Preview::Licenses),
        ..form("amend_order", "Amend the order", "The order is amended.", ORDERS)
    },
    Form { given: THING, submit: "Renew", inputs: &[TERM], ..form("renew_order", "Renew the order", "The order is renewed.", ORDERS) },
    Form {
        given: THING,
        submit: "Migrate",
        about: "The order moves to another version of one of its products. Its ends stay.",
        inputs: &[&[
            input(Required, "product", "Product", One(Listed("list_products"))),
            input(Optional, "version", "Version", Whole).hint("The latest if empty."),
            EFFECTIVE,
        ]],
        preview: Some(Preview::Licenses),
        ..form("migrate_order", "Migrate the order", "The order is migrated.", ORDERS)
    },
    Form {
        inputs: &[&[input(Optional, "effective", "Takes effect", One(Words(CANCELLATION_TIMES))).hint("Now if empty.")]],
        ..form("cancel_order", "Cancel the order", "The cancellation is recorded.", ORDERS)
            .confirming(THING, "Its licenses end now, or at the end of its term or period. What was spent stays spent.")
    },
    form("suspend_order", "Suspend the order", "The order is suspended.", ORDERS).confirming(THING, "Its licenses stop counting until it is resumed."),
    Form {
        given: THING,
        submit: "Resume",
        about: "Its licenses count again from now.",
        inputs: &[&[input(Optional, "extend", "Give the paused time back", Flag(false)).hint("Its ends and resets move by as much.")]],
        ..form("resume_order", "Resume the order", "The order counts again.", ORDERS)
    },
    Form {
        given: THING,
        submit: "Withdraw",
        about: "The cancellation and the amendment that the order waits for do not happen.",
        ..form("withdraw_pending", "Withdraw what is waiting", "Nothing is waiting any more.", ORDERS)
    },
    Form { given: TENANT, submit: "Redeem", inputs: &[&[input(Required, "code", "Activation code", Text)]], ..form("redeem", "Redeem a code", "The code is redeemed.", ORDERS) },
    Form {
        given: &["tenant", "license"],
        submit: "Reserve",
        inputs: &[&[input(Required, "subject", "For the subject", Suggested(Tenants("list_subjects")))]],
        ..form("reserve", "Reserve a seat", "The seat is reserved.", SEATS)
    },
    form("unreserve", "Free the seat", "The seat is free.", SEATS).confirming(&["tenant", "license", "subject"], "The seat goes back to the license's pool."),
    form("release_lease", "Release the lease", "The lease is released.", SEATS).confirming(THING, "Its seat is free at once, unless it was taken for offline use."),
    Form { given: TENANT, editing: "Edit the subject", load: "get_subject", inputs: &[SUBJECT], ..form("put_subject", "New subject", "The subject is saved.", SUBJECTS) },
    Form {
        name: "quick_add",
        given: TENANT,
        fixed: r#"{"source": "quick_add"}"#,
        load: "get_subject",
        submit: "Add",
        about: "The subject keeps this profile, even when the default changes later.",
        inputs: &[&[SUBJECT[0], SUBJECT[1], input(Optional, "profile", "Profile", One(Profiles)).hint("Another node may have another default."), SUBJECT[3], SUBJECT[6], SUBJECT[7]]],
        ..form("put_subject", "Quick Add", "The subject is added.", SUBJECTS)
    },
    form("remove_subject", "Remove the subject", "The subject is removed.", SUBJECTS).confirming(THING, "Its seats are freed. Its name stays in the history, unless you erase it too."),
    form("erase_subject", "Erase personal details", "The subject's personal details are erased.", SUBJECTS)
        .confirming(THING, "This forgets for good the subject's name, hardware ids and contexts. Its id, seats and history stay."),
    Form {
        given: TENANT,
        editing: "Edit the entitlement",
        load: "get_entitlement",
        fixed: r#"{"groups": []}"#,
        inputs: &[&[
            input(Key, "id", "Entitlement id", Text),
            input(Optional, "groups", "Groups", List).hint("Between commas. With none, it serves the whole tenant."),
            input(Optional, "default", "The default for new licenses", Flag(false)),
        ]],
        ..form("put_entitlement", "New entitlement", "The entitlement is saved.", ENTITLEMENTS)
    },
    form("remove_entitlement", "Remove the entitlement", "The entitlement is removed.", ENTITLEMENTS).confirming(THING, "It must hold no license that still counts."),
    Form {
        given: &["tenant", "agreement", "benefit"],
        submit: "Claim",
        about: "A claim draws on the tenant's share of the agreement.",
        ..form("claim_benefit", "Claim the benefit", "The benefit is claimed.", &["tenants", "$tenant", "benefits"])
    },
];
