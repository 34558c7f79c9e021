//! Gives a new tenant the default product of each group.

use grantbook_schema::v1::*;
use grantbook_schema::{Quantity, default_order_id};

use super::{lines, ordering};
use crate::base::DecisionContext;
use crate::commands::granting::Granting;
use crate::commands::new_tenants;
use crate::model::plans::Plans;
use crate::model::{entitlements, tenants};

/// Starts a command that creates its tenant, if that is new. `own_order` is the id of an order that it will place.
pub fn start<'a>(context: &'a DecisionContext<'a>, kind: TenantKind, own_order: Option<&str>) -> Granting<'a> {
    match tenants::find(context.rows) {
        Some(tenant) => Granting::for_tenant(context, tenant),
        None => create_tenant(context, new_tenants::new_tenant(context, kind), own_order),
    }
}

pub fn create_tenant<'a>(context: &'a DecisionContext<'a>, tenant: Tenant, own_order: Option<&str>) -> Granting<'a> {
    let creation = new_tenants::creation_events(&tenant);
    let mut granting = Granting::for_tenant(context, tenant);
    granting.record_all(creation);
    for (group, product) in Plans::of(context.definitions).defaults() {
        let id = default_order_id(group);
        // A default that cannot be ordered, as with a retired feature, must not keep every tenant from being made.
        if own_order != Some(&id)
            && let Ok(events) = order_default(&granting, id, product)
        {
            granting.record_all(events);
        }
    }
    granting
}

fn order_default(before: &Granting<'_>, id: String, product: &str) -> Result<Vec<event::Kind>, Problem> {
    let context = before.context();
    let item = OrderItem { product: product.to_owned(), quantity: Some(Quantity::whole(1)), ..OrderItem::default() };
    let order = OrderPlaced {
        id,
        placed_at: Some(context.now),
        entitlement: entitlements::choose(&context, None)?,
        items: lines::pin_versions(&context, None, &[item])?,
        ..OrderPlaced::default()
    };
    let mut granting = Granting::for_tenant(&context, before.tenant().clone());
    ordering::add_order(&mut granting, order)?;
    Ok(granting.into_events())
}
