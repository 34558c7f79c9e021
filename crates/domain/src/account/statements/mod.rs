//! Statements: what each period of each meter granted, and what was charged to it.
//!
//! Usage stays in the period that it was charged to, wherever an amendment carries it. So each unit is in one statement,
//! and no amendment changes one that has been invoiced.
//!
//! | Job | In |
//! |---|---|
//! | Keep what a statement needs, as events are folded | `charges`, `carried`, `finality`, `index` |
//! | Choose the periods of a page | `selection`, `lineage` |
//! | Work out their figures | `figures`, `overage`, `largest` |

pub(super) mod carried;
pub(super) mod charges;
pub mod figures;
pub(super) mod finality;
pub(super) mod index;
mod largest;
mod lineage;
mod overage;
pub mod selection;
