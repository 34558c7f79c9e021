//! The one thread that runs a node's flushes, in turn.
//!
//! sled lets only one batch in at a time anyway. And a flush goes through much memory in pieces of every size, of
//! which the allocator keeps some for each thread that has run one.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{OnceLock, mpsc};

use tokio::sync::oneshot;

type Work = Box<dyn FnOnce() + Send>;

/// Its thread starts with the first flush, and ends when this is dropped.
#[derive(Default)]
pub(crate) struct Flusher(OnceLock<mpsc::Sender<Work>>);

impl Flusher {
    /// The answer is dropped if the work panics.
    pub fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> oneshot::Receiver<T> {
        let (done, answer) = oneshot::channel();
        let _ = self.0.get_or_init(start).send(Box::new(move || drop(done.send(work()))));
        answer
    }
}

fn start() -> mpsc::Sender<Work> {
    let (queue, queued) = mpsc::channel::<Work>();
    let serve = move || queued.into_iter().for_each(|work| drop(catch_unwind(AssertUnwindSafe(work))));
    std::thread::Builder::new().name("flush".to_owned()).spawn(serve).expect("the system can start one more thread");
    queue
}
