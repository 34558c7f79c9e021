//! The forms for what is sold, and for who may reach the ledger.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1;

use super::choices::Source::{Listed, Words, YesOrNo};
use super::inputs::Kind::*;
use super::inputs::Need::*;
use super::inputs::{Input, input};
use super::outcomes::Preview;
use super::{Form, form};

const ID: &[&str] = &["id"];

const TIMEFRAME: &[Input] = &[
    input(Optional, "timeframe.unit", "Timeframe in", One(Words(v1::TermUnit::NAMES))),
    input(Optional, "timeframe.begins_from", "Begins from unit", Whole).hint("1 is the checkout itself."),
    input(Optional, "timeframe.duration", "Lasts for units", Whole).hint("No end if empty."),
    input(Optional, "timeframe.renews", "Renews with its order", One(YesOrNo))
        .hint("If empty, it does unless another item ends later."),
    input(Rare, "id", "Item id", Text),
];

const BUDGET: &[Input] = &[
    input(Required, "id", "Budget id", Text),
    input(Required, "feature", "Feature", One(Listed("list_features"))),
    input(Required, "per", "A counter for each", One(Words(v1::BudgetPer::NAMES))),
    input(Optional, "quantity", "Quantity", Text).hint("If empty, only the overrides are capped."),
    input(Optional, "reset.unit", "Resets each", One(Words(v1::PeriodUnit::NAMES))),
    input(Optional, "reset.every", "Units in a window", Whole),
    input(Optional, "reset.anchor", "Windows follow the", One(Words(v1::Anchor::NAMES))),
    input(Rare, "enforce", "Enforce the cap", Flag(true)).hint("Without this, it only gives notices."),
    input(Rare, "overrides", "Overrides", Pairs).hint("A subject or a group on each line, such as lead=600"),
    input(Rare, "when", "Only with the dimensions", Pairs).hint("One on each line, such as model=large"),
];

pub const FORMS: &[Form] = &[
    Form {
        editing: "Edit the feature",
        load: "get_feature",
        about: "A feature's kind, unit and decimals never change once it is saved.",
        inputs: &[&[
            input(Key, "id", "Feature id", Text),
            input(Optional, "name", "Name", Text),
            input(Required, "kind", "Kind", One(Words(v1::FeatureKind::NAMES))),
            input(Optional, "unit", "Unit", Text).hint("Such as calls or GB. Any quantity needs one."),
            input(Optional, "values", "Values", List)
                .hint("For a value feature, such as basic, premier. Any if empty."),
            input(Rare, "decimals", "Decimals", Whole).hint("From 0 to 6."),
            input(Rare, "combine", "Several licenses give their", One(Words(v1::Combine::NAMES))),
            input(Rare, "thresholds", "Notices at percent", Numbers).hint("80, 100 if empty. Or write none."),
            input(Rare, "dimensions", "Dimensions", List).hint("Such as model, region."),
            input(Rare, "required_dimensions", "Required dimensions", List).hint("Every request must give these."),
            input(Rare, "paid_with", "Wallet and rates", Json)
                .hint(r#"Such as {"feature": "credits", "rates": [{"cost": 3, "per": 1000}]}"#),
        ]],
        ..form("put_feature", "New feature", "The feature is saved.", &["features"])
    },
    form("retire_feature", "Retire the feature", "The feature is retired.", &["features"])
        .confirming(ID, "It cannot be granted again. Its licenses carry on."),
    Form {
        editing: "Edit the product",
        load: "get_product",
        about: "Saving makes a new version. Licenses keep the terms that they were granted on.",
        preview: Some(Preview::Dates),
        inputs: &[&[
            input(Key, "id", "Product id", Text),
            input(Optional, "name", "Name", Text),
            input(Required, "items", "Items", Rows(&[super::tenants::TERMS, TIMEFRAME])),
            input(Optional, "budgets", "Budgets", Rows(&[BUDGET])),
            input(Optional, "plan.group", "Plan group", Text)
                .hint("Only a group's highest plan counts. For an add-on, leave this and the next two empty."),
            input(Optional, "plan.rank", "Rank in the group", Whole).hint("0 if empty."),
            input(Optional, "plan.default", "The group's default", One(YesOrNo)).hint("Each new tenant is given it."),
            input(Optional, "grace_days", "Days of grace", Whole).hint("Licenses count for this long past their end."),
            input(Optional, "_checkout", "Preview for a checkout at (UTC)", Time).hint("Now if empty."),
            input(Rare, "line", "Product line", Text),
            input(Rare, "categories", "Categories", List),
            input(Rare, "specification", "Specification", Text),
            input(Rare, "prices", "Price references", List),
        ]],
        ..form("put_product", "New product", "The product is saved.", &["products"])
    },
    form("retire_product", "Retire the product", "The product is retired.", &["products"])
        .confirming(ID, "It cannot be ordered again. Its licenses carry on."),
    Form {
        given: ID,
        fixed: r#"{"limit": 1000}"#,
        submit: "Enroll",
        about: "Each tenant that lacks the group's default order is given this product, 1,000 tenants at a time.",
        inputs: &[&[input(Rare, "cursor", "Go on from the cursor", Text).hint("From the first tenant if empty.")]],
        ..form("enroll_tenants", "Enroll tenants", "Tenants are enrolled.", &["products"])
    },
    Form {
        editing: "Edit the access rule",
        load: "get_rule",
        preview: Some(Preview::Rule),
        inputs: &[&[
            input(Key, "id", "Name in the summary", Text),
            input(Required, "expression", "Expression", Code)
                .hint("CEL over entitlements, such as has(entitlements.sso) ? 90 : 30"),
            input(Optional, "_tenant", "Tenant to try it on", Suggested(Listed("list_tenants"))),
        ]],
        ..form("put_rule", "New access rule", "The rule is saved.", &["rules"])
    },
    form("remove_rule", "Remove the rule", "The rule is removed.", &["rules"])
        .confirming(ID, "It leaves every tenant's summary at once."),
    Form {
        editing: "Edit the agreement",
        load: "get_agreement",
        inputs: &[&[
            input(Key, "id", "Agreement id", Text),
            input(Required, "document.name", "Name", Text),
            input(Optional, "document.lifecycleStatus", "Status", Text).hint("It is live while Active or Launched."),
            input(Required, "document", "Products, validity, benefits and service levels", Json)
                .hint("Oracle's entitlement resource. The fields above replace their counterparts here."),
        ]],
        ..form("put_agreement", "New agreement", "The agreement is saved.", &["agreements"])
    },
    form("remove_agreement", "Remove the agreement", "The agreement is removed.", &["agreements"])
        .confirming(ID, "It covers nobody from now on. Claims stay in the history."),
    Form {
        submit: "Make the codes",
        inputs: &[&[
            input(Required, "product", "Product", One(Listed("list_products"))),
            input(Required, "count", "How many codes", Whole).hint("At most 100,000."),
            input(Optional, "quantity", "Quantity that each orders", Text),
            input(Optional, "expires_at", "Expire (UTC)", Time),
        ]],
        ..form("create_codes", "New codes", "The codes are made.", &["codes"])
    },
    form("revoke_code_batch", "Revoke the codes", "The codes are revoked.", &["codes"])
        .confirming(ID, "Those that were redeemed keep their orders. The rest stop working."),
    Form {
        submit: "Make the key",
        about: "A key can have only rights that yours has, within your own scope.",
        inputs: &[&[
            input(Optional, "name", "Name", Text).hint("The history shows it."),
            input(Required, "role", "Role", One(Words(v1::Role::NAMES)))
                .hint("Readers check, writers also spend, issuers also grant."),
            input(Optional, "tenant", "Only for the tenant", Suggested(Listed("list_tenants"))),
            input(Optional, "node", "Only at and below the node", One(Listed("list_nodes"))),
        ]],
        ..form("create_key", "New key", "The key is made.", &["keys"])
    },
    form("revoke_key", "Revoke the key", "The key is revoked.", &["keys"])
        .confirming(ID, "It stops working on every node within two seconds."),
    Form {
        editing: "Edit the webhook",
        load: "get_webhook",
        inputs: &[&[
            input(Key, "id", "Webhook id", Text),
            input(Required, "url", "URL", Text),
            input(Optional, "events", "Event types", List)
                .hint("Such as threshold_passed, license_expiring. All if empty."),
            input(Rare, "rotate_secret", "Replace its secret", Flag(false)),
        ]],
        ..form("put_webhook", "New webhook", "The webhook is saved.", &["webhooks"])
    },
    form("remove_webhook", "Remove the webhook", "The webhook is removed.", &["webhooks"])
        .confirming(ID, "What it has not yet been sent is dropped."),
    Form {
        given: &["id", "tenant"],
        submit: "Send it now",
        inputs: &[&[input(Required, "sequence", "The event's sequence", Whole)]],
        ..form(
            "resend_event",
            "Send an event again",
            "The event was posted. The list shows the answer.",
            &["webhooks", "$id"],
        )
    },
];
