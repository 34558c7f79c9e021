//! Takes a share of the streams while this node is fit to write, and hands it over before stopping.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use grantbook_schema::Stream;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use crate::Engine;
use crate::stream::{Handle, Phase};

const HANDOVER_WAIT: Duration = Duration::from_secs(15);
/// How long a node keeps its share while it can write none of it.
const TROUBLE_MAX: Duration = Duration::from_secs(20);
const REJOIN_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Ownership {
    /// The streams that this node should claim. `None` until that has been settled once.
    pub share: watch::Sender<Option<BTreeSet<Stream>>>,
    leaving: CancellationToken,
    /// Set once the node has left: whether another is there to take over.
    has_heir: watch::Sender<Option<bool>>,
}

impl Ownership {
    pub fn has(&self, stream: Stream) -> bool {
        self.share.borrow().as_ref().is_some_and(|share| share.contains(&stream))
    }
}

impl Engine {
    pub(crate) async fn take_part(self: Arc<Self>) {
        let Ownership { share, leaving, has_heir } = &self.ownership;
        let mut has_company = false;
        // A node that asked for work before it had caught up would keep the others' partitions waiting.
        while self.config.writes && leaving.run_until_cancelled(self.be_fit()).await.is_some() {
            let member = match self.log.join(self.ledger.genesis.partitions) {
                Ok(member) => member,
                Err(fault) => {
                    tracing::warn!("cannot join the writers: {fault}");
                    sleep(REJOIN_PAUSE).await;
                    continue;
                }
            };
            let (mut suggested, mut clock_fault) = (member.share(), self.clock_fault.subscribe());
            let mut wrote_at = Instant::now();
            while !leaving.is_cancelled()
                && clock_fault.borrow_and_update().is_none()
                && wrote_at.elapsed() < TROUBLE_MAX
            {
                let is_fine = |handle: &Handle| handle.status.borrow().trouble.is_none();
                if self.streams.iter().all(is_fine)
                    || self.streams.iter().any(|handle| handle.status.borrow().writes)
                    || !self.peers.exist()
                {
                    wrote_at = Instant::now();
                }
                share.send_replace(suggested.borrow_and_update().clone());
                tokio::select! {
                    Ok(()) = suggested.changed() => {}
                    _ = clock_fault.changed() => {}
                    () = leaving.cancelled() => {}
                    () = sleep(REJOIN_PAUSE) => {}
                }
            }
            share.send_replace(Some(BTreeSet::new()));
            has_company = member.leave().await;
            if has_company && wrote_at.elapsed() >= TROUBLE_MAX {
                tracing::error!(
                    "this node can write none of its partitions, and leaves them to the others for a while"
                );
                leaving.run_until_cancelled(sleep(3 * TROUBLE_MAX)).await;
            }
        }
        has_heir.send_replace(Some(has_company));
    }

    async fn be_fit(&self) {
        for handle in &self.streams {
            let _ = handle.status.subscribe().wait_for(|status| status.phase != Phase::CatchingUp).await;
        }
        let _ = self.clock_fault.subscribe().wait_for(Option::is_none).await;
    }

    /// Stops being ready and gives up its share. It goes on writing each stream until another node has claimed it.
    pub async fn hand_over(&self) {
        self.is_leaving.store(true, Ordering::Relaxed);
        self.ownership.leaving.cancel();
        if self
            .ownership
            .has_heir
            .subscribe()
            .wait_for(Option::is_some)
            .await
            .is_ok_and(|has_heir| *has_heir == Some(true))
        {
            let deadline = Instant::now() + HANDOVER_WAIT;
            for stream in self.ledger.streams() {
                let _ = self.wait_for(stream, deadline, |status| !status.writes).await;
            }
        }
    }
}
