//! Orders a group's default product for a page of the tenants, from all partitions.

use grantbook_schema::v1::{
    Code, EnrollTenantsRequest, Enrollment, EnrollmentList, GetOrderRequest, GetProductRequest, ListTenantsRequest,
    OrderItem, Outcome, PlaceOrderRequest, Problem, Product,
};
use grantbook_schema::{Quantity, Request, default_order_id};

use super::run::WorkflowRun;

pub(super) async fn enroll_tenants(
    run: &mut WorkflowRun<'_>,
    request: &EnrollTenantsRequest,
) -> Result<EnrollmentList, Problem> {
    let product = run.step(GetProductRequest { id: request.id.clone(), ..GetProductRequest::default() }, None).await?;
    let order = default_order_id(default_group(&product)?);
    let listing = ListTenantsRequest { page: request.page.clone(), ..ListTenantsRequest::default() };
    let tenants = run.step(listing, None).await?;

    // Placing an order under an id that is taken would leave a refusal in the tenant's history.
    let mut lookups = Vec::with_capacity(tenants.items.len());
    for tenant in &tenants.items {
        lookups.push(Request::from(GetOrderRequest { tenant: tenant.id.clone(), id: order.clone(), at: None }));
    }
    let found = run.steps(lookups).await;

    let mut items = Vec::with_capacity(found.len());
    let mut lacking = Vec::new();
    let mut orders = Vec::new();
    for (tenant, lookup) in tenants.items.into_iter().zip(found) {
        let mut enrollment = Enrollment { tenant: tenant.id, order: order.clone(), ..Enrollment::default() };
        match lookup.problem() {
            Some(problem) if problem.code() == Code::NotFound => {
                lacking.push(items.len());
                orders.push(order_of(&enrollment, &product));
            }
            problem => enrollment.problem = problem.cloned(),
        }
        items.push(enrollment);
    }

    let outcomes = if request.dry_run { run.trial_steps(orders).await } else { run.steps(orders).await };
    for (index, outcome) in lacking.into_iter().zip(outcomes) {
        take_in(&mut items[index], &outcome);
    }
    Ok(EnrollmentList { items, next_cursor: tenants.next_cursor, dry_run: request.dry_run })
}

/// The group whose default it is. Refuses a product that a new tenant would not be given.
fn default_group(product: &Product) -> Result<&str, Problem> {
    let id = &product.id;
    let Some(plan) = product.content().plan.as_ref().filter(|plan| plan.default) else {
        let detail = format!("product {id:?} is no group's default; save it with plan.default first");
        return Err(Code::InvalidState.because(detail));
    };
    if product.retired {
        return Err(Code::Retired.because(format!("product {id:?} is retired; save it again to order it")));
    }
    Ok(&plan.group)
}

fn order_of(enrollment: &Enrollment, product: &Product) -> Request {
    let item = OrderItem { product: product.id.clone(), quantity: Some(Quantity::whole(1)), ..OrderItem::default() };
    Request::from(PlaceOrderRequest {
        tenant: enrollment.tenant.clone(),
        id: enrollment.order.clone(),
        items: vec![item],
        ..PlaceOrderRequest::default()
    })
}

/// Another call may have placed an order with this id since it was looked for.
fn take_in(enrollment: &mut Enrollment, placing: &Outcome) {
    match placing.problem() {
        None => enrollment.placed = !placing.unchanged(),
        Some(problem) if problem.code() == Code::AlreadyExists => {}
        Some(problem) => enrollment.problem = Some(problem.clone()),
    }
}
