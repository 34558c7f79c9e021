//! Tells a rule as a story in time: given some commands, when one more comes, then it is answered so.
//!
//! ```ignore
//! let mut story = Story::new();
//! story.given("grant", json!({"feature": "calls", "quantity": 100, "reset": {"unit": "month"}}));
//! story.consume(70).then(json!({"remaining": 30}));
//! story.wait_until("2027-02-01");
//! story.when("check", json!({"feature": "calls", "quantity": 101})).then(json!({"allowed": false}));
//! ```
//!
//! Operations have their names in snake case, and take the JSON of the HTTP API with the path's fields in it.

mod answer;
mod dice;
pub mod items;
mod ledger;
mod memory_rows;
mod spender;
mod vault;
mod vendor;

pub use dice::Dice;
pub use ledger::Story;
pub use vault::OpenVault;
