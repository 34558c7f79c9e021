//! What must hold for any sequence of commands on orders. These tests restate no rule, and keep no model of the ledger.
//!
//! A seed makes some products and a sequence of commands. Most properties tell it to twin stories, give one of them an
//! extra step, and compare what checks say is left. `PROPTEST_CASES=20000` tries 10,000 seeds, in place of 128.

mod answers;
mod cases;
mod generator;
mod products;
mod run;
mod search;
mod twins;

// The properties.
mod faults;
mod other_lines;
mod overspending;
mod reports;
mod round_trips;
mod statements;
mod unpaid_time;
