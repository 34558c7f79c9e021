//! The commands that are clients of a server.

mod call;
mod catalog;
mod connection;
mod shapes;

pub use call::{report_problem, run};
pub use catalog::Catalog;
pub use connection::Connection;
pub use shapes::{Shape, parse_time};
