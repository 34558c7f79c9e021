//! What a tenant has of a feature, and all that changes a balance.
//!
//! Start at [`Account`], and at `spending`, which pays for a request from several. The private modules are its parts: how it is kept in rows, and how it is arranged in memory.

mod account;
mod adjustment;
pub mod allocations;
pub mod budgets;
mod carry_back;
mod carry_over;
mod changes;
pub mod draws;
mod eligibility;
mod eligible_licenses;
pub mod grace;
mod group;
mod held;
mod hold_moves;
mod invariants;
pub mod license_changes;
pub mod listings;
mod loaded;
pub mod meters;
mod overage;
mod paged_list;
pub mod periods;
mod positions;
mod quote;
mod resident;
mod rollover;
pub mod seat_changes;
pub mod seat_choice;
pub mod seat_pool;
pub mod shifts;
pub mod spending;
pub mod statements;
pub mod thresholds;
mod unpaid;
pub mod usage;

pub use account::Account;
pub use changes::BalanceChange;
pub use eligibility::AccessRequest;
pub use eligible_licenses::{Candidate, EligibleLicenses};
pub use quote::Quote;
pub use resident::ResidentAccounts;
