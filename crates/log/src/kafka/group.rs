//! A consumer group that reads nothing. It only suggests which node should write which partition.

use std::collections::BTreeSet;
use std::sync::mpsc;
use std::time::Duration;

use async_trait::async_trait;
use grantbook_schema::Stream;
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, Rebalance};
use rdkafka::error::KafkaError;
use tokio::sync::{oneshot, watch};

use super::{Cluster, Detached, Reporter};
use crate::{Fault, Membership};

const GROUP: &str = "writers";
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);

type Share = watch::Sender<Option<BTreeSet<Stream>>>;

pub struct Member {
    share: Share,
    leaving: mpsc::Sender<oneshot::Sender<bool>>,
}

struct Listener {
    share: Share,
    reporter: Reporter,
}

impl Member {
    pub fn join(cluster: &Cluster, topic: &str) -> Result<Self, Fault> {
        let share = Share::default();
        let listener = Listener { share: share.clone(), reporter: cluster.reporter() };
        let consumer: Detached<BaseConsumer<Listener>> = cluster.consumer(GROUP, "latest", listener)?;
        consumer.subscribe(&[topic]).map_err(|error| cluster.fault(&error))?;
        let (leaving, asked) = mpsc::channel::<oneshot::Sender<bool>>();
        let group = cluster.topic(GROUP);
        // Its own thread, so that no long replay can keep it from polling and cost the assignment.
        std::thread::spawn(move || {
            let left = loop {
                let _ = consumer.poll(Duration::from_millis(50));
                match asked.try_recv() {
                    Err(mpsc::TryRecvError::Empty) => {}
                    left => break left,
                }
            };
            let groups = consumer.fetch_group_list(Some(&group), LEAVE_TIMEOUT / 2);
            let has_company = groups.is_ok_and(|list| {
                list.groups().iter().any(|group| group.state() != "Empty" && group.members().len() > 1)
            });
            drop(consumer.into_inner());
            let _ = left.map(|left| left.send(has_company));
        });
        Ok(Self { share, leaving })
    }
}

#[async_trait]
impl Membership for Member {
    fn share(&self) -> watch::Receiver<Option<BTreeSet<Stream>>> {
        self.share.subscribe()
    }

    async fn leave(self: Box<Self>) -> bool {
        let (left, has_company) = oneshot::channel();
        let _ = self.leaving.send(left);
        let has_company = tokio::time::timeout(LEAVE_TIMEOUT, has_company).await;
        self.share.send_replace(Some(BTreeSet::new()));
        matches!(has_company, Ok(Ok(true)))
    }
}

impl ClientContext for Listener {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.reporter.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.reporter.error(error, reason);
    }
}

impl ConsumerContext for Listener {
    fn post_rebalance(&self, consumer: &BaseConsumer<Self>, _rebalance: &Rebalance<'_>) {
        let Ok(assignment) = consumer.assignment() else { return };
        let _ = consumer.pause(&assignment);
        let mut share: BTreeSet<Stream> =
            assignment.elements().iter().map(|one| Stream::partition(one.partition() as u32)).collect();
        if share.contains(&Stream::partition(0)) {
            share.insert(Stream::DEFINITIONS);
        }
        self.share.send_replace(Some(share));
    }
}
