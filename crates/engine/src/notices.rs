//! Records the notices that time has made due. The writer decides each, so every one is given once.

use std::sync::Arc;
use std::time::Duration;

use grantbook_schema::{Position, Stream};

use crate::{Call, Engine};

const INTERVAL: Duration = Duration::from_millis(500);

impl Engine {
    pub(crate) async fn give_notices(self: Arc<Self>) {
        let due = |stream: Stream| {
            grantbook_domain::due_notices(
                &self.handle(stream).projection.read().view([], ""),
                self.now(stream),
                &self.settings,
            )
        };
        loop {
            let own = self
                .partitions()
                .filter(|stream| self.handle(*stream).status.borrow().writes && !self.has_wrong_clock());
            let calls = own.flat_map(due).map(|request| Call::internal("server", request)).collect();
            let (outcomes, _) = self.run_all(calls, &Position::default()).await;
            if !outcomes.iter().any(|outcome| outcome.problem().is_none() && !outcome.unchanged()) {
                tokio::time::sleep(INTERVAL).await;
            }
        }
    }
}
