//! Says which old license a new one follows, when an order is amended or a list is provisioned again.

use std::collections::BTreeSet;

use grantbook_schema::v1::License;

use super::Lot;

/// The order's item, the product, the product's item and the feature that a license is for.
type Line = [Option<String>; 4];

fn line_of(license: &License) -> Line {
    [
        license.order_item.clone(),
        license.product.clone(),
        license.product_item.clone(),
        Some(license.terms().feature.clone()),
    ]
}

pub fn is_same_line(one: &License, other: &License) -> bool {
    line_of(one) == line_of(other)
}

/// The lines that are wanted.
pub struct Pairing(BTreeSet<Line>);

impl Pairing {
    pub fn of<'a>(wanted: impl IntoIterator<Item = &'a License>) -> Self {
        Self(wanted.into_iter().map(line_of).collect())
    }

    /// Among the old licenses that fit: the first of the same line, or else one whose own line is wanted no more.
    pub fn predecessor(&self, license: &License, old: &[Lot], fits: impl Fn(&Lot) -> bool) -> Option<usize> {
        let first = |test: &dyn Fn(&License) -> bool| old.iter().position(|lot| fits(lot) && test(lot.license()));
        let is_left_over = |old: &License| !self.0.contains(&line_of(old));
        first(&|old| is_same_line(old, license))
            .or_else(|| first(&|old| old.order_item == license.order_item && is_left_over(old)))
            .or_else(|| first(&is_left_over))
    }
}
