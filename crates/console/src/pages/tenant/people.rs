//! Who uses a tenant's licenses: its subjects, their seats, and the entitlements that let them in.

use futures::future::try_join_all;
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::*;
use maud::{Markup, html};

use super::Account;
use crate::visit::{first, url};
use crate::widgets::*;

const SEAT_LICENSES_MAX: usize = 50;
const RESERVATIONS_SHOWN_MAX: u32 = 100;

pub async fn seats(account: &Account<'_>) -> Result<Markup, Problem> {
    let (visit, at) = (account.visit, account.at);
    let leases = visit
        .ask(ListLeasesRequest {
            tenant: account.id(),
            page: visit.page(),
            at,
            status: LeaseStatus::Active.into(),
            ..Default::default()
        })
        .await?;
    let active = visit
        .ask(ListLicensesRequest {
            tenant: account.id(),
            page: first(1000),
            at,
            status: LicenseStatus::Active.into(),
            ..Default::default()
        })
        .await?;
    let kinds = visit.ask(CheckAllRequest { tenant: account.id(), at, ..Default::default() }).await?;
    let is_for_seats = |license: &&License| {
        kinds.items.iter().any(|one| one.feature == license.terms().feature && one.kind() == FeatureKind::Seats)
    };
    let licenses: Vec<&License> = active.items.iter().filter(is_for_seats).take(SEAT_LICENSES_MAX).collect();
    let reserved = |license: &&License| {
        visit.ask(ListReservationsRequest {
            tenant: account.id(),
            page: first(RESERVATIONS_SHOWN_MAX),
            at,
            license: license.id.clone(),
        })
    };
    let reservations = try_join_all(licenses.iter().map(reserved).collect::<Vec<_>>()).await?;

    let pool = |(license, reserved): (&&License, &ReservationList)| {
        html! {
            td { (license.terms().feature) small .id { (license.id) } }
            td { (terms(license.terms())) }
            td {
                @for seat in &reserved.items { div { (seat.subject) (action(visit, "unreserve", "Free", &[("tenant", &account.tenant.id), ("license", &license.id), ("subject", &seat.subject)])) } }
                @if reserved.items.is_empty() { span .faint { "nobody" } } @else if reserved.next_cursor.is_some() { small { "and more" } }
            }
            td .actions { (action(visit, "reserve", "Reserve", &[("tenant", &account.tenant.id), ("license", &license.id)])) }
        }
    };
    let lease = |lease: &Lease| {
        html! {
            td { (lease.subject) @if let Some(hardware) = &lease.hardware_id { small .id { (hardware) } } }
            td { (lease.feature) @if lease.offline { " " (flag("offline")) } }
            td { (time(lease.started_at)) } td { (time(lease.expires_at)) }
            td .actions { (account.action("release_lease", "Release", &lease.id)) }
        }
    };
    let in_use = table(
        &["In use by", "Feature", "Since (UTC)", "Until (UTC)", ""],
        leases.items.iter().map(lease),
        "No seat is in use. An application takes one by asking for a lease.",
    );
    Ok(html! {
        (card("Seat licenses", html! {}, table(&["Feature", "Seats", "Reserved for", ""], licenses.iter().zip(&reservations).map(pool), "No license for seats is in force. Order or grant one.")))
        (paged(visit, in_use, &leases.next_cursor))
    })
}

pub async fn subjects(account: &Account<'_>) -> Result<Markup, Problem> {
    let (visit, at) = (account.visit, account.at);
    let list = visit
        .ask(ListSubjectsRequest {
            tenant: account.id(),
            page: visit.page(),
            group: visit.query.given("group"),
            at,
            ..Default::default()
        })
        .await?;
    let profile =
        |subject: &Subject| visit.ask(GetSubjectProfileRequest { tenant: account.id(), id: subject.id.clone(), at });
    let profiles = try_join_all(list.items.iter().map(profile).collect::<Vec<_>>()).await?;
    let row = |(subject, profile): (&Subject, &SubjectProfile)| {
        html! {
            td { (named(&subject.name, &subject.id)) }
            td { (subject.kind().name()) small { (subject.node()) } }
            td { (subject.groups.join(", ")) }
            td { (profile.name()) @if profile.inherited { span .faint { " by default" } } @if !profile.compliant { " " (flag("non-compliant")) small { (profile.violations.join("; ")) } } }
            td { (subject.services().map(|service| words(service.name())).collect::<Vec<_>>().join(", ")) small { (subject.devices.iter().map(|device| device.r#type.as_str()).collect::<Vec<_>>().join(", ")) } }
            td .actions { (account.edit("put_subject", "Edit", &subject.id)) (account.action("erase_subject", "Erase", &subject.id)) (account.action("remove_subject", "Remove", &subject.id)) }
        }
    };
    let titles = ["Subject", "Kind", "Groups", "Profile", "Services and devices", ""];
    Ok(html! {
        .toolbar {
            @if let Some(group) = visit.query.given("group") { span { "In the group " strong { (group) } ". " a href=(visit.with("group", "")) { "Show all" } } }
            @if at.is_none() && visit.may("put_subject") { a .button href=(url(&["import"], &[("tenant", &account.tenant.id)])) { "Import a file" } }
            (account.button("put_subject"))
            @if account.tenant.node.is_some() { (account.button("quick_add")) }
        }
        (paged(visit, table(&titles, list.items.iter().zip(&profiles).map(row), "There are no subjects here. Add one, or import a file."), &list.next_cursor))
    })
}

pub async fn entitlements(account: &Account<'_>) -> Result<Markup, Problem> {
    let visit = account.visit;
    let list = visit.ask(ListEntitlementsRequest { tenant: account.id(), page: visit.page(), at: account.at }).await?;
    let members = |group: &str| {
        url(&["tenants", &account.tenant.id, "subjects"], &[("group", group), ("at", visit.query.get("at"))])
    };
    let row = |one: &Entitlement| {
        html! {
            td { (one.id) @if one.default { " " (flag("default")) } }
            td { @for group in &one.groups { a .chip href=(members(group)) { (group) } } @if one.groups.is_empty() { "the whole tenant" } }
            td .actions { (account.edit("put_entitlement", "Edit", &one.id)) @if !one.default { (account.action("remove_entitlement", "Remove", &one.id)) } }
        }
    };
    Ok(html! {
        .toolbar { span { "An entitlement holds licenses, and says which groups may use them. A subject's groups are set on the subject." } (account.button("put_entitlement")) }
        (paged(visit, table(&["Entitlement", "Serves", ""], list.items.iter().map(row), ""), &list.next_cursor))
    })
}
