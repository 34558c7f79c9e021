use grantbook_schema::v1::command::Kind;
use grantbook_schema::v1::{Effective, License, LicenseStatus, Order, OrderStatus, Pending, Terms};
use serde_json::{Value, json};

use super::standing::Restoration;
use super::steps::Step;
use crate::Table;
use crate::fixtures::{licenses, orders, read};
use crate::values::{LicenseState, digest_of_terms};

#[test]
fn a_status_that_has_ended_grants_nothing() {
    for status in ["Canceled", "Cancelled", "Inactive", "TERMINATED", "revoked.", "Disabled"] {
        assert_eq!(licenses(format!("id,feature,quantity,status\na,calls,100,{status}\n")).all("id"), json!([]));
        assert_eq!(orders(format!("id,product,status\na,pro,{status}\n")).all("id"), json!([]));
    }
}

#[test]
fn an_unknown_status_is_refused() {
    for status in ["Pending", "not active", "active?", "0", "Cancel requested"] {
        licenses(format!("feature,status\nsso,{status}\n")).assert_refused(2, "cell B2 (status)");
        orders(format!("id,product,status\na,pro,{status}\n")).assert_refused(2, "cell C2 (status)");
    }
    orders("id,product,status\na,pro,expired\n").assert_refused(2, "write active, suspended or cancelled");
}

#[test]
fn a_status_must_agree_with_the_dates_and_with_the_other_rows() {
    let loaded = licenses("feature,status,ends_at\nsso,expired,\nsso,expired,2027-02-01\nsso,scheduled,\n");
    loaded.assert_refused(2, "has no end");
    loaded.assert_refused(3, "is still ahead");
    loaded.assert_refused(4, "has no start");
    orders("id,product,status\na,pro,\na,pro,cancelled\n").assert_refused(2, "another status");
    orders("id,product,status\na,pro,suspended\na,pro,active\n").assert_refused(2, "another status");
    assert_eq!(orders("id,product,status\na,pro,Paid\na,pro,\n").all("id"), json!(["a"]));
}

#[test]
fn an_exported_license_keeps_its_cap_on_overage_its_reference_and_its_note() {
    let license = json!({
        "tenant": "acme", "id": "a", "feature": "storage", "quantity": 5, "enforce": false,
        "overage_max": 1.125, "reference": "007", "note": "For the outage, on 3 May",
    });
    let mut table = Table::new(crate::Kind::Licenses);
    table.add(&license);
    let loaded = licenses(table.into_sheet().separated().unwrap());
    for field in ["overage_max", "reference", "note"] {
        assert_eq!(loaded.all(field), json!([license[field]]));
    }
}

#[test]
fn licenses_that_differ_only_in_their_cap_on_overage_have_other_terms() {
    let uncapped = digest_of_terms(&json!({"enforce": false}));
    assert_ne!(digest_of_terms(&json!({"enforce": false, "overage_max": 5})), uncapped);
}

#[test]
fn the_anchor_of_a_budget_is_not_one_of_a_license() {
    let loaded = licenses("feature,quantity,reset,reset_anchor\ncalls,5,hour,first use\n");
    loaded.assert_refused(2, "is not one of start, calendar");
}

#[test]
fn a_license_that_comes_with_something_else_is_skipped_with_a_note() {
    let loaded = licenses("feature,status,order,provisioned\nsso,active,po,\nsso,active,,WAHR\nsso,active,,no\n");
    assert_eq!(loaded.requests.len(), 1);
    loaded.assert_noted("line 2: the license is skipped, since importing its order");
    loaded.assert_noted("line 3: the license is skipped, since sending its provisioning list");
}

/// If these change, a file that an earlier release imported is granted a second time.
#[test]
fn the_id_of_a_row_without_one_is_the_hash_of_these_fields() {
    let fields = r#"{"description":{"en":"Gift"},"ends_at":"2027-03-25T00:00:00Z","enforce":false,"feature":"calls","priority":7,"quantity":"1000","reset":{"every":2,"unit":"month"},"status":"Active","tenant":"acme"}"#;
    let hash = &blake3::hash(fields.as_bytes()).to_hex()[..16];
    let row = "calls;1.000,00;no;7;25.03.2027;Month;2;en=Gift;Active\n";
    let loaded = licenses(format!("feature;qty;enforce;priority;end;reset;reset_every;description;status\n{row}{row}"));
    assert_eq!(loaded.all("id"), json!([format!("import_{hash}_1"), format!("import_{hash}_2")]));
}

#[test]
fn an_export_gives_each_item_its_own_licenses() {
    let license =
        |product: &str, feature: &str, status: &str| json!({"product": product, "feature": feature, "status": status});
    let mut outgoing = license("pro", "storage", "active");
    outgoing["ended_at"] = "2027-03-01T00:00:00Z".into();
    let mut table = Table::new(crate::Kind::Orders);
    table.add(&json!({
        "tenant": "acme",
        "id": "po",
        "items": [{"product": "pro"}, {"product": "extra"}, {"product": "pro"}],
        "licenses": [license("pro", "sso", "revoked"), license("extra", "calls", "active"), license("pro", "sso", "active"), outgoing],
    }));

    let steps = read(crate::Kind::Orders, table.into_sheet().separated().unwrap(), &[]).unwrap().next_steps();
    let describe = |state: &LicenseState| format!("{} {} {:?}", state.product, state.feature, state.status);
    let states: Vec<String> = steps[0].licenses.iter().map(describe).collect();
    assert_eq!(states, ["pro sso Ended", "extra calls Active", "pro sso Active"]);
}

#[test]
fn an_order_is_placed_on_the_versions_that_the_file_gives() {
    let loaded = orders("id,product,product_version\na,pro,2\nb,pro,0\n");
    loaded.assert_refused(3, "product_version");
    assert_eq!(loaded.requests[0]["items"][0]["product_version"], 2);
}

#[test]
fn pay_as_you_go_is_granted_with_no_quantity() {
    let loaded = licenses("feature,quantity,enforce\ncalls,0,false\ncalls,0,true\ncalls,5,false\n");
    assert_eq!(loaded.all("quantity"), json!([null, 0, 5]));
}

/// The step that an export of this order of one `pro` gives.
fn exported(mut order: Value) -> Option<Step> {
    order["tenant"] = "acme".into();
    order["id"] = "po".into();
    order["items"] = json!([{"product": "pro", "quantity": 1, "product_version": 2}]);
    let mut table = Table::new(crate::Kind::Orders);
    table.add(&order);
    read(crate::Kind::Orders, table.into_sheet().separated().unwrap(), &[]).unwrap().next_steps().pop()
}

#[test]
fn the_order_of_a_subscription_is_skipped_with_a_note() {
    assert!(exported(json!({"status": "active", "subscription": {"id": "po", "status": "past_due"}})).is_none());
    orders("id,product,subscription_status\na,pro,active\n").assert_noted("line 2: the order is skipped");
}

#[test]
fn a_cancellation_whose_time_has_come_since_the_export_ends_the_order() {
    let step = exported(json!({"status": "active", "pending": {"cancels_at": "2027-01-31T10:00:00Z"}}));
    assert!(step.unwrap().is_over());
}

#[test]
fn a_suspended_order_that_waits_to_be_cancelled_is_restored_as_a_whole() {
    let end = "2027-03-01T10:00:00Z";
    let license = json!({"product": "pro", "feature": "sso", "status": "suspended", "ended_at": end});
    let mut step =
        exported(json!({"status": "suspended", "pending": {"cancels_at": end}, "licenses": [license]})).unwrap();
    step.licenses[0].terms = None;
    let now = "2027-02-10T08:00:00Z".parse().unwrap();
    let terms = Some(Terms { feature: "sso".into(), ..Terms::default() });
    let license = License { product: Some("pro".into()), terms, ..License::default() };
    let mut order = Order { licenses: vec![license], ..Order::default() };

    let first = Restoration::of_order(&step, &order, now);
    let [Kind::CancelOrder(cancel), Kind::SuspendOrder(_)] = &first.commands[..] else {
        panic!("{:?}", first.commands)
    };
    assert_eq!(cancel.effective(), Effective::PeriodEnd);
    assert_eq!(first.differences, [""; 0]);

    order.set_status(OrderStatus::Suspended);
    order.licenses[0].set_status(LicenseStatus::Suspended);
    for (cancels_at, difference_count) in [(end, 0), ("2027-04-01T10:00:00Z", 1)] {
        order.pending = Some(Pending { cancels_at: cancels_at.parse().ok(), ..Pending::default() });
        order.licenses[0].ended_at = cancels_at.parse().ok();
        let again = Restoration::of_order(&step, &order, now);
        assert!(again.commands.is_empty());
        assert_eq!(again.differences.len(), difference_count, "{:?}", again.differences);
    }
}

#[test]
fn an_amendment_that_waits_for_a_renewal_is_told() {
    let step = exported(json!({"status": "active", "pending": {"effective": "renewal"}})).unwrap();
    let restoration = Restoration::of_order(&step, &Order::default(), "2027-02-10T08:00:00Z".parse().unwrap());
    assert!(restoration.differences[0].contains("waits for the next renewal"));
}

/// For a license that runs from 1 February to 1 March, at 10:00.
fn restore(wanted: Value, now: &str) -> Restoration {
    let license = License {
        id: "a".into(),
        status: LicenseStatus::Active.into(),
        terms: Some(Terms { feature: "sso".into(), ..Terms::default() }),
        starts_at: Some("2027-02-01T10:00:00Z".parse().unwrap()),
        ends_at: Some("2027-03-01T10:00:00Z".parse().unwrap()),
        time_zone: "UTC".into(),
        ..License::default()
    };
    let wanted = LicenseState::read_list(&json!([wanted]).to_string()).unwrap();
    Restoration::plan(&wanted, &Order { licenses: vec![license], ..Order::default() }, now.parse().unwrap())
}

#[test]
fn a_renewal_reaches_the_end_that_the_file_gives() {
    let until_may = json!({"feature": "sso", "status": "active", "ends_at": "2027-05-01T10:00:00Z"});
    // While the first term runs, and after it has lapsed.
    for now in ["2027-02-10T08:00:00Z", "2027-04-21T08:00:00Z"] {
        let restoration = restore(until_may.clone(), now);
        let [Kind::RenewLicense(renewal)] = &restoration.commands[..] else { panic!("{:?}", restoration.commands) };
        assert_eq!(renewal.ends_at, "2027-05-01T10:00:00Z".parse().ok());
        assert_eq!(restoration.differences, [""; 0]);
    }
}

#[test]
fn a_license_that_has_run_out_on_both_sides_is_left_alone() {
    let expired = json!({"feature": "sso", "status": "expired", "ends_at": "2027-05-01T10:00:00Z"});
    let restoration = restore(expired, "2027-06-01T00:00:00Z");
    assert!(restoration.commands.is_empty() && restoration.differences.is_empty());
}

#[test]
fn what_no_command_can_restore_is_told() {
    let now = "2027-02-10T08:00:00Z";
    let shorter = restore(json!({"feature": "sso", "status": "active", "ends_at": "2027-02-20T10:00:00Z"}), now);
    assert!(shorter.commands.is_empty() && shorter.differences.len() == 1);
    let of_other_product = restore(json!({"feature": "calls", "status": "revoked"}), now);
    assert!(of_other_product.commands.is_empty() && of_other_product.differences.len() == 2);
}

#[test]
fn a_grace_that_only_the_file_has_is_told() {
    let mut in_grace = json!({"feature": "sso", "status": "active", "ends_at": "2027-05-01T10:00:00Z"});
    in_grace["grace_ends_at"] = "2027-05-08T10:00:00Z".into();
    assert_eq!(restore(in_grace, "2027-05-03T00:00:00Z").differences.len(), 1);
}
