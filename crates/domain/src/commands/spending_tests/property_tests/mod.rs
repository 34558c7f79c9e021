//! What must hold for any workload of spending. Each property judges the ledger by what its callers were told.
//!
//! A seed makes licenses, budgets and a sequence of commands. `PROPTEST_CASES=20000` tries 2,000 seeds, in place of 25.

mod amounts;
mod books;
mod counter_book;
mod generator;
mod license_book;
mod run;
mod terms;

// The properties.
mod balances;
mod limits;
mod reports;
mod undoing;
mod verdicts;
