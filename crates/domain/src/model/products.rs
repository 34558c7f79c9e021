//! Products and their versions.

use std::sync::Arc;

use grantbook_schema::v1::{Code, Problem, Product};

use super::{budgets, plans};
use crate::base::DecisionContext;
use crate::base::rows::RowsMut;
use crate::base::rows::tables::{PRODUCT_VERSIONS, PRODUCTS};

/// The latest version of the product that a path names.
pub fn get_or_not_found(context: &DecisionContext<'_>, id: &str) -> Result<Arc<Product>, Problem> {
    PRODUCTS.get_or_not_found(context.definitions, "product", id)
}

/// The latest version of the product that a body names, if it can still be ordered.
pub fn get_orderable(context: &DecisionContext<'_>, id: &str) -> Result<Arc<Product>, Problem> {
    let Some(product) = PRODUCTS.get(context.definitions, id) else {
        let detail = format!("there is no product {id:?}; define it with PUT /v1/products/{{id}}");
        return Err(Code::UnknownProduct.because(detail));
    };
    if product.retired {
        return Err(Code::Retired.because(format!("product {id:?} is retired; save it again to order it")));
    }
    Ok(product)
}

/// One version of a product that a body names.
pub fn get_version(context: &DecisionContext<'_>, id: &str, version: u32) -> Result<Arc<Product>, Problem> {
    let found = PRODUCT_VERSIONS.get(context.definitions, (id, u64::from(version)));
    found.ok_or_else(|| Code::UnknownProduct.because(format!("product {id:?} has no version {version}")))
}

pub fn saved(rows: &mut dyn RowsMut, product: &Product) {
    PRODUCTS.put(rows, &product.id, product.clone());
    PRODUCT_VERSIONS.put(rows, (&product.id, u64::from(product.version)), product.clone());
    plans::product_saved(rows, product);
    budgets::product_saved(rows, product);
}
