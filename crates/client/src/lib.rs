//! A client of the Grantbook entitlement ledger.
//!
//! ```no_run
//! use grantbook_client::{Client, v1::ConsumeRequest};
//!
//! # async fn example() -> Result<(), grantbook_client::Error> {
//! let client = Client::builder("http://127.0.0.1:7420", "gb_secret").build()?;
//! let (tenant, feature) = ("acme".into(), "api-calls".into());
//! let spent = client.call(ConsumeRequest { tenant, feature, quantity: Some(5.into()), ..Default::default() }).await?;
//! println!("{:?} left", spent.remaining);
//! # Ok(())
//! # }
//! ```

mod client;
mod tokens;

pub use client::{Builder, Client, Error};
pub use grantbook_schema::json::Enumeration;
pub use grantbook_schema::{Asks, Json, LeaseClaims, Price, Quantity, Time, v1};
pub use tokens::{Expected, TokenError, Verifier};

#[doc(hidden)]
pub use client::Reply;
