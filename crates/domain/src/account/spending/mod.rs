//! Pays for the lines of one request: from their own licenses and their wallets, within their budgets.
//!
//! | File | Holds |
//! |---|---|
//! | `line.rs` | One line, with its rate |
//! | `funds.rs` | The accounts and budgets that a request's lines need |
//! | `payer.rs` | One of those accounts, with what the lines have drawn of it so far |
//! | `split.rs` | The order: own licenses, the wallet, own overage, the wallet's overage |
//! | `spender.rs` | Pays line after line, and says what is left |
//! | `refusals.rs` | What a line that does not fit is told |
//! | `paying.rs` | A whole request, all or nothing |
//! | `committing.rs` | A hold's lines, and any excess over them |

mod committing;
mod funds;
mod line;
mod payer;
mod paying;
mod refusals;
mod spender;
mod split;

pub use committing::commit;
pub use funds::Funds;
pub use line::SpendLine;
pub use paying::{PaidLine, Spent, hold, spend};
pub use spender::{Sources, Spender};
