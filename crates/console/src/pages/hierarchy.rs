//! The tree of nodes, and at each its catalog and profiles beside their ceiling.

use std::collections::{BTreeMap, BTreeSet};

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::*;
use maud::{Markup, html};

use super::catalog::changes;
use crate::layout::Page;
use crate::visit::{Visit, first, tenant_url, url};
use crate::widgets::*;

/// A larger tree is open only along the way to the chosen node.
const OPEN_NODES_MAX: usize = 60;
const CHILDREN_SHOWN_MAX: usize = 200;
const ROWS_MAX: u32 = 20;

struct Forest<'a> {
    children: BTreeMap<Option<&'a str>, Vec<&'a Node>>,
    /// The chosen node and those above it. `None` if all are open.
    way: Option<BTreeSet<&'a str>>,
    chosen: &'a str,
}

impl Forest<'_> {
    fn draw(&self, parent: Option<&str>) -> Markup {
        let nodes = self.children.get(&parent).map_or(&[][..], Vec::as_slice);
        let is_on_way = |node: &Node| self.way.as_ref().is_none_or(|way| way.contains(node.id.as_str()));
        html! {
            @if !nodes.is_empty() { ul {
                @for (_, node) in nodes.iter().enumerate().filter(|(index, node)| *index < CHILDREN_SHOWN_MAX || is_on_way(node)) { li {
                    a href=(url(&["hierarchy", &node.id], &[])) aria-current=[(node.id == self.chosen).then_some("page")] { (node.name.as_ref().unwrap_or(&node.id)) span .faint { (node.kind().name()) @if !is_on_way(node) && self.children.contains_key(&Some(&node.id)) { " ›" } } }
                    @if is_on_way(node) { (self.draw(Some(&node.id))) }
                } }
                @if nodes.len() > CHILDREN_SHOWN_MAX { li .faint { "and " (number((nodes.len() - CHILDREN_SHOWN_MAX) as u64)) " more" } }
            } }
        }
    }
}

pub async fn page(visit: &Visit<'_>, chosen: Option<&str>) -> Result<Page, Problem> {
    let (mut nodes, mut page) = (BTreeMap::new(), first(1000));
    while page.is_some() {
        let list = visit.ask(ListNodesRequest { page: page.clone(), at: None }).await?;
        nodes.extend(list.items.into_iter().map(|node| (node.id.clone(), node)));
        page = page
            .zip(list.next_cursor)
            .map(|(page, cursor)| grantbook_schema::v1::Page { cursor: Some(cursor), ..page });
    }
    let parent_of = |node: &Node| nodes.get(node.parent.as_ref()?);
    let Some(chosen) = chosen.or(nodes.values().find(|node| parent_of(node).is_none()).map(|node| node.id.as_str()))
    else {
        let body =
            html! { .card { .empty { "There is no hierarchy yet. Start with a provider, and give it a catalog." } } };
        return Ok(Page::new("Hierarchy", body).actions(primary(visit, "put_node", &[("kind", "provider")])));
    };
    let node = visit.ask(GetNodeRequest { id: chosen.to_owned(), at: None }).await?;
    let way = std::iter::successors(nodes.get(chosen), |node| parent_of(node)).map(|node| node.id.as_str());
    let mut forest =
        Forest { children: BTreeMap::new(), way: (nodes.len() > OPEN_NODES_MAX).then(|| way.collect()), chosen };
    nodes.values().for_each(|node| {
        forest.children.entry(parent_of(node).map(|parent| parent.id.as_str())).or_default().push(node)
    });

    let sums = visit.ask(GetTotalsRequest { id: node.id.clone(), without_features: true }).await?;
    let body = html! {
        .split {
            nav .card .tree aria-label="Nodes" { (forest.draw(None)) }
            div { (totals(&sums)) (ceilings(visit, &node).await?) (residents(visit, &node, &sums).await?) }
        }
    };
    let id = [("id", chosen)];
    let actions = html! { (edit(visit, "put_node", &id)) (action(visit, "remove_node", "Remove", &id)) (primary(visit, "put_node", &[("parent", chosen)])) };
    Ok(Page::new(node.name.as_deref().unwrap_or(chosen), body)
        .about(html! { span .id { (chosen) } " · " (node.kind().name()) })
        .actions(actions))
}

pub fn totals(totals: &Totals) -> Markup {
    tiles([
        ("Tenants", number(totals.tenants)),
        ("Subjects", number(totals.subjects)),
        ("Not compliant", number(totals.non_compliant)),
    ])
}

async fn ceilings(visit: &Visit<'_>, node: &Node) -> Result<Markup, Problem> {
    let effective = async |id: &str| match visit.ask(GetEffectiveCatalogRequest { node: id.to_owned(), at: None }).await
    {
        Err(problem) if problem.is_fault() => Err(problem),
        found => Ok(found.ok()),
    };
    let nearest = effective(&node.id).await?;
    let has_own = nearest.as_ref().is_some_and(|catalog| catalog.node == node.id);
    let above =
        if let Some(parent) = node.parent.as_ref().filter(|_| has_own) { effective(parent).await? } else { None };
    let profiles = visit
        .ask(ListProfilesRequest { page: first(1000), node: node.id.clone(), inherited: true, ..Default::default() })
        .await?
        .items;

    let id = [("node", node.id.as_str())];
    let catalog = |catalog: &Catalog| match catalog.node == node.id {
        true => {
            html! { "Catalog" small { "of this node" } (edit(visit, "put_catalog", &id)) (action(visit, "remove_catalog", "Remove", &id)) }
        }
        false => html! { "Ceiling" small { "catalog of " (catalog.node) } },
    };
    let profile = |profile: &Profile| {
        let named = [("node", node.id.as_str()), ("name", &profile.name)];
        html! {
            (profile.name) @if profile.default { " " (flag(if profile.node == node.id { "default" } else { "default there" })) }
            small { "profile of " @if profile.node == node.id { "this node" } @else { (profile.node) } }
            @if profile.node == node.id { (edit(visit, "put_profile", &named)) (action(visit, "retire_profile", "Retire", &named)) }
        }
    };
    let catalogs = above.iter().chain(&nearest).map(|one| (catalog(one), one.limits(), true));
    let columns: Vec<(Markup, &Limits, bool)> =
        catalogs.chain(profiles.iter().map(|one| (profile(one), one.limits(), false))).collect();
    let services: BTreeSet<Service> = columns.iter().flat_map(|(_, limits, _)| limits.services()).collect();
    let groups: BTreeSet<&String> = columns.iter().flat_map(|(_, limits, _)| limits.device_groups.keys()).collect();
    let row = |title: &str, cell: &dyn Fn(&Limits) -> Option<String>| {
        html! { tr { th scope="row" { (title) } @for (_, limits, is_catalog) in &columns { td .ceiling[*is_catalog] { @if let Some(text) = cell(limits) { (text) } @else { span .faint { "no" } } } } } }
    };
    let body = html! {
        @if columns.is_empty() { .empty { "No catalog applies here, so nothing is checked. Give the provider one first." } } @else {
            .scroll tabindex="0" { table .matrix {
                thead { tr { td {} @for (title, _, is_catalog) in &columns { th .ceiling[*is_catalog] scope="col" { (title) } } } }
                tbody {
                    @for service in services { (row(&words(service.name()), &|limits| limits.services().any(|has| has == service).then(|| "✓".to_owned()))) }
                    (row("devices in all", &|limits| Some(limits.max_devices.to_string())))
                    @for group in groups { (row(group, &|limits| limits.device_groups.get(group).map(u32::to_string))) }
                }
            } }
        }
    };
    Ok(card(
        "Catalog and profiles",
        html! { @if !has_own { (button(visit, "put_catalog", &id)) } @if nearest.is_some() { (button(visit, "put_profile", &id)) } },
        body,
    ))
}

async fn residents(visit: &Visit<'_>, node: &Node, totals: &Totals) -> Result<Markup, Problem> {
    let tenants = visit
        .ask(ListTenantsRequest { page: first(ROWS_MAX), node: Some(node.id.clone()), ..Default::default() })
        .await?;
    let request =
        ListNodeSubjectsRequest { id: node.id.clone(), page: first(ROWS_MAX), profile: None, compliant: Some(false) };
    let failing = if totals.non_compliant > 0 { visit.ask(request).await? } else { SubjectStandingList::default() };
    let tenant = |one: &Tenant| {
        html! { td { a href=(tenant_url(&one.id, "subjects")) { (one.name.as_ref().unwrap_or(&one.id)) } } td { (one.node()) } td .actions { (action(visit, "quick_add", "Quick Add", &[("tenant", &one.id)])) } }
    };
    let profile = |one: &ProfileTotal| html! { td { (one.name.as_deref().unwrap_or("no profile")) } td .number { (number(one.subjects)) } td .number { (number(one.non_compliant)) } };
    let subject = |one: &SubjectStanding| html! { td { (tenant_link(&one.tenant, "subjects")) } td { (one.id) } td { (one.profile()) } td { (one.violations.join("; ")) } };
    let more = html! {
        @if tenants.next_cursor.is_some() { a .action href=(url(&["tenants"], &[("node", &node.id)])) { "Show all" } }
        @if visit.may("put_node") { (button(visit, "put_tenant", &[("node", &node.id)])) }
    };
    Ok(html! {
        .columns {
            (card("Tenants", more, table(&["Tenant", "At", ""], tenants.items.iter().map(tenant), "No tenant sits here or below. Edit a tenant to give it this node.")))
            (card("Subjects by profile", html! {}, table(&["Profile", "#Subjects", "#Not compliant"], totals.profiles.iter().map(profile), "No subject sits here. Use Quick Add, or import a file.")))
        }
        @if !failing.items.is_empty() { (card("Not compliant", html! {}, table(&["Tenant", "Subject", "Profile", "What does not fit"], failing.items.iter().map(subject), ""))) }
    })
}

pub async fn devices(visit: &Visit<'_>) -> Result<Page, Problem> {
    let groups = visit.ask(ListDeviceGroupsRequest { page: first(1000), at: None }).await?.items;
    let sources = visit.ask(ListSyncSourcesRequest { page: first(1000), at: None }).await?.items;
    let types = visit.ask(ListDeviceTypesRequest { page: visit.page(), at: None }).await?;
    let group = |one: &DeviceGroup| html! { td { (one.id) } td { (one.types.join(", ")) } td { (one.node()) } (changes(visit, &one.id, "put_device_group", ("remove_device_group", "Remove"))) };
    let source = |one: &SyncSource| html! { td { (one.id) } td { (one.kind().name()) } td { (one.node) } td { (one.profile()) } (changes(visit, &one.id, "put_sync_source", ("remove_sync_source", "Remove"))) };
    let kind = |one: &DeviceType| html! { td { (one.name()) } td .id { (one.id) } td { (one.node()) } @if one.node.is_some() || visit.is_unbound() { (changes(visit, &one.id, "put_device_type", ("remove_device_type", "Remove"))) } @else { td {} } };
    let own = [("node", visit.caller.node())];
    let body = html! {
        (card("Device groups", button(visit, "put_device_group", &own), table(&["Group", "Types", "Owner", ""], groups.iter().map(group), "There are no groups yet. Catalogs and profiles limit devices by group.")))
        (card("Sync sources", button(visit, "put_sync_source", &own), table(&["Source", "Kind", "Node", "Gives the profile", ""], sources.iter().map(source), "There are no sync sources yet. One gives a profile to the subjects that it brings.")))
        (paged(visit, table(&["Device type", "Id", "Owner", ""], types.items.iter().map(kind), "There are no device types. Add one."), &types.next_cursor))
    };
    Ok(Page::new("Devices", body).actions(primary(visit, "put_device_type", &own)))
}
