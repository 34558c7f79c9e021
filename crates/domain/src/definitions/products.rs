//! Products and their versions.

use std::collections::BTreeSet;
use std::sync::Arc;

use grantbook_schema::v1::{event::Kind, *};

use crate::definitions::features;
use crate::facts::{invalid, not_found, within};
use crate::licenses::terms;
use crate::rows::RowsMut;
use crate::rows::tables::{PRODUCT_VERSIONS, PRODUCTS};
use crate::{Decided, Facts};

pub fn put(facts: &Facts<'_>, request: &PutProductRequest) -> Result<Decided, Problem> {
    let mut content = request.content().clone();
    let mut ids = BTreeSet::new();
    for (index, item) in content.items.iter_mut().enumerate() {
        if let Some(id) = item.id.as_ref().filter(|id| !ids.insert(String::clone(id))) {
            return Err(invalid(format!("items[{index}]: the id {id:?} is used twice; give each item its own")));
        }
        item.terms = Some(settle(facts, item.terms()).map_err(within(format!("items[{index}]")))?);
    }
    let old = PRODUCTS.get(facts.state, &request.id);
    let version = old.as_ref().map_or(1, |old| old.version + u32::from(*old.content() != content));
    let product = Product { id: request.id.clone(), version, content: Some(content), retired: false };
    if old.as_deref() != Some(&product) {
        for item in &product.content().items {
            features::grantable(facts, &item.terms().feature)?;
        }
    }
    Decided::saving(old.as_deref(), product, Kind::ProductSaved)
}

fn settle(facts: &Facts<'_>, given: &Terms) -> Result<Terms, Problem> {
    let mut given = given.clone();
    // SAP's spelling of unlimited.
    given.unlimited |= given.quantity.take_if(|quantity| quantity.is_zero()).is_some();
    terms::settle(&*features::named(facts, &given.feature)?, given)
}

pub fn retire(facts: &Facts<'_>, request: &RetireProductRequest) -> Result<Decided, Problem> {
    let old = in_path(facts, &request.id)?;
    Decided::saving(Some(&*old), Product { retired: true, ..Product::clone(&old) }, Kind::ProductSaved)
}

pub fn saved(state: &mut dyn RowsMut, product: &Product) {
    PRODUCTS.put(state, &product.id, product.clone());
    PRODUCT_VERSIONS.put(state, (&product.id, u64::from(product.version)), product.clone());
}

pub fn get(facts: &Facts<'_>, request: &GetProductRequest) -> Result<Decided, Problem> {
    let latest = in_path(facts, &request.id)?;
    let version = request.version.unwrap_or(latest.version);
    let found = PRODUCT_VERSIONS.get(facts.state, (&request.id, u64::from(version))).ok_or_else(|| {
        Code::NotFound.because(format!("product {:?} has only the versions 1 to {}", latest.id, latest.version))
    })?;
    Decided::answer(Product { retired: latest.retired, ..Arc::unwrap_or_clone(found) })
}

pub fn list(facts: &Facts<'_>, request: &ListProductsRequest) -> Result<Decided, Problem> {
    let is_wanted = |product: &Arc<Product>| {
        request
            .feature
            .as_ref()
            .is_none_or(|feature| product.content().items.iter().any(|item| item.terms().feature == *feature))
    };
    let (items, next_cursor) =
        PRODUCTS.page(facts.state, (), request.page(), |row| Some(row).filter(is_wanted).map(Arc::unwrap_or_clone))?;
    Decided::answer(ProductList { items, next_cursor })
}

pub fn in_path(facts: &Facts<'_>, id: &str) -> Result<Arc<Product>, Problem> {
    PRODUCTS.get(facts.definitions, id).ok_or_else(|| not_found("product", id))
}

/// The latest version of the product that a body names, if it can still be ordered.
pub fn orderable(facts: &Facts<'_>, id: &str) -> Result<Arc<Product>, Problem> {
    match PRODUCTS.get(facts.definitions, id) {
        None => {
            Err(Code::UnknownProduct
                .because(format!("there is no product {id:?}; define it with PUT /v1/products/{{id}}")))
        }
        Some(product) if product.retired => {
            Err(Code::Retired.because(format!("product {id:?} is retired; save it again to order it")))
        }
        Some(product) => Ok(product),
    }
}

/// One version of a product that a body names.
pub fn version(facts: &Facts<'_>, id: &str, version: u32) -> Result<Arc<Product>, Problem> {
    let found = PRODUCT_VERSIONS.get(facts.definitions, (id, u64::from(version)));
    found.ok_or_else(|| Code::UnknownProduct.because(format!("product {id:?} has no version {version}")))
}
