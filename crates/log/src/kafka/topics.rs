//! Creates missing topics with safe settings, and refuses existing ones that could lose the ledger.

use std::sync::Arc;
use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, ConfigResource, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::metadata::Metadata;

use super::{CLOCK_SKEW_SECONDS_MAX, Cluster, Detached, Reporter};
use crate::Fault;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const REPLICAS_WANTED: usize = 3;
const RECORD_BYTES_MIN: i64 = 1_000_000;
const HOUR_MS: u64 = 3600 * 1000;
const DEAD_LETTERS_KEPT_MS: u64 = 90 * 24 * HOUR_MS;
const POLL_PAUSE: Duration = Duration::from_millis(100);
const LEADER_POLLS_MAX: u32 = 150;

pub struct Topic {
    pub suffix: &'static str,
    pub partitions: u32,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Kept for ever.
    Ledger,
    /// Compacted, so that what is replaced leaves the disk.
    Keys,
    /// Stamped by the broker, and soon dropped.
    Clock,
    /// Messages from publishers. They expire as the broker's defaults say.
    Inbound,
    /// Messages for readers. An answer or a dead letter can be larger than what caused it.
    Outbound,
    /// Messages that wait for a person.
    DeadLetters,
}

impl Purpose {
    /// The settings that it must have, and what goes wrong otherwise.
    fn required(self) -> &'static [(&'static str, &'static str, &'static str)] {
        match self {
            Self::Ledger => &[
                ("cleanup.policy", "delete", "compaction would remove records"),
                ("retention.ms", "-1", "old records would be deleted"),
                ("retention.bytes", "-1", "old records would be deleted"),
                ("unclean.leader.election.enable", "false", "a replica that lacks acknowledged records could lead"),
                ("message.timestamp.type", "CreateTime", "a record from a wrong clock would not be refused"),
            ],
            Self::Keys => &[
                ("cleanup.policy", "compact", "erased keys would stay, or live ones would expire"),
                ("unclean.leader.election.enable", "false", "a replica that lacks acknowledged keys could lead"),
            ],
            Self::Clock => {
                &[("message.timestamp.type", "LogAppendTime", "a node could not tell that its clock is wrong")]
            }
            Self::Inbound | Self::Outbound | Self::DeadLetters => &[],
        }
    }

    fn preferred(self, replicas: usize) -> Vec<(&'static str, String)> {
        let mut settings = vec![("min.insync.replicas", replicas.min(2).to_string())];
        match self {
            Self::Ledger => {
                settings.push(("message.timestamp.after.max.ms", (CLOCK_SKEW_SECONDS_MAX * 1000).to_string()));
                settings.push(("max.message.bytes", "2000000".to_owned()));
                settings.extend((replicas == 1).then(|| ("flush.messages", "1".to_owned())));
            }
            Self::Clock => {
                settings.extend([("retention.ms", "3600000".to_owned()), ("segment.ms", "3600000".to_owned())])
            }
            Self::Keys => {
                // The least lag gives every running node the time to learn a new master key.
                let lags = [
                    ("min.compaction.lag.ms", HOUR_MS),
                    ("max.compaction.lag.ms", 24 * HOUR_MS),
                    ("segment.ms", 24 * HOUR_MS),
                ];
                settings.extend(lags.map(|(name, lag)| (name, lag.to_string())));
                settings.extend((replicas == 1).then(|| ("flush.messages", "1".to_owned())));
            }
            Self::Outbound => settings.push(("max.message.bytes", "16000000".to_owned())),
            Self::DeadLetters => {
                return [Self::Outbound.preferred(replicas), vec![("retention.ms", DEAD_LETTERS_KEPT_MS.to_string())]]
                    .concat();
            }
            Self::Inbound => {}
        }
        settings
    }
}

type Asker = Arc<Detached<BaseConsumer<Reporter>>>;

impl Cluster {
    /// Makes sure that these topics exist and are safe, and returns how many partitions each has.
    pub async fn provide(&self, topics: &[Topic]) -> Result<Vec<u32>, Fault> {
        let asker: Asker = Arc::new(self.consumer("readers", "error", self.reporter())?);
        let mut metadata = self.metadata(&asker).await?;
        let admin: AdminClient<Reporter> = self.client(&[], self.reporter())?;
        let missing: Vec<&Topic> =
            topics.iter().filter(|topic| self.layout(&metadata, topic.suffix).is_none()).collect();
        if !missing.is_empty() {
            self.create(&admin, &missing, metadata.brokers().len().min(REPLICAS_WANTED)).await?;
        }
        for _ in 0..LEADER_POLLS_MAX {
            let layouts: Option<Vec<(u32, usize)>> =
                topics.iter().map(|topic| self.layout(&metadata, topic.suffix)).collect();
            if let Some(layouts) = layouts {
                for (topic, (_, replicas)) in topics.iter().zip(&layouts) {
                    self.check(&admin, topic, *replicas).await?;
                }
                return Ok(layouts.into_iter().map(|(partitions, _)| partitions).collect());
            }
            tokio::time::sleep(POLL_PAUSE).await;
            metadata = self.metadata(&asker).await?;
        }
        Err(Fault::Unknown(format!("the topics {} were created, but did not appear", self.topic("*"))))
    }

    /// How many partitions a topic has, if it exists.
    pub async fn partitions(&self, suffix: &str) -> Result<Option<u32>, Fault> {
        let metadata = self.metadata(&Arc::new(self.consumer("readers", "error", self.reporter())?)).await?;
        Ok(self.layout(&metadata, suffix).map(|(partitions, _)| partitions))
    }

    async fn metadata(&self, asker: &Asker) -> Result<Metadata, Fault> {
        let asker = asker.clone();
        let ask = move || {
            let metadata = asker.fetch_metadata(None, REQUEST_TIMEOUT);
            // Polling hands the reporter the cause of a failure.
            (0..100).take_while(|_| metadata.is_err()).for_each(|_| drop(asker.poll(Duration::ZERO)));
            metadata
        };
        self.blocking(ask).await
    }

    /// A topic's number of partitions, and its fewest replicas.
    fn layout(&self, metadata: &Metadata, suffix: &str) -> Option<(u32, usize)> {
        let name = self.topic(suffix);
        let partitions = metadata.topics().iter().find(|topic| topic.name() == name)?.partitions();
        Some((partitions.len() as u32, partitions.iter().map(|partition| partition.replicas().len()).min()?))
    }

    async fn create(&self, admin: &AdminClient<Reporter>, topics: &[&Topic], replicas: usize) -> Result<(), Fault> {
        let plans: Vec<_> =
            topics.iter().map(|topic| (self.topic(topic.suffix), topic.purpose.preferred(replicas))).collect();
        let new: Vec<NewTopic<'_>> = (topics.iter().zip(&plans))
            .map(|(topic, (name, preferred))| {
                let required = topic.purpose.required().iter().map(|(setting, value, _)| (*setting, *value));
                let config =
                    required.chain(preferred.iter().map(|(setting, value)| (*setting, value.as_str()))).collect();
                NewTopic {
                    name,
                    num_partitions: topic.partitions as i32,
                    replication: TopicReplication::Fixed(replicas as i32),
                    config,
                }
            })
            .collect();
        for result in admin.create_topics(&new, &options()).await.map_err(|error| self.fault(&error))? {
            match result {
                Ok(name) => tracing::info!(replicas, "created the topic {name}"),
                Err((_, RDKafkaErrorCode::TopicAlreadyExists)) => {}
                Err((name, code)) => return Err(Fault::Refused(format!("cannot create the topic {name}: {code}"))),
            }
        }
        Ok(())
    }

    /// The broker that is asked may not have heard of a new topic yet.
    async fn settings_of(&self, admin: &AdminClient<Reporter>, name: &str) -> Result<ConfigResource, Fault> {
        for _ in 0..LEADER_POLLS_MAX / 2 {
            let mut described = admin
                .describe_configs(&[ResourceSpecifier::Topic(name)], &options())
                .await
                .map_err(|error| self.fault(&error))?;
            if let Some(config) = described.pop().and_then(Result::ok).filter(|config| !config.entries.is_empty()) {
                return Ok(config);
            }
            tokio::time::sleep(POLL_PAUSE).await;
        }
        Err(Fault::Unknown(format!("cannot read the settings of {name}; allow DescribeConfigs on it")))
    }

    async fn check(&self, admin: &AdminClient<Reporter>, topic: &Topic, replicas: usize) -> Result<(), Fault> {
        if topic.purpose.required().is_empty() {
            return Ok(());
        }
        let name = self.topic(topic.suffix);
        let config = self.settings_of(admin, &name).await?;
        let value = |setting: &str| config.get(setting).and_then(|entry| entry.value.as_deref());
        let number = |setting: &str| value(setting).and_then(|value| value.parse::<i64>().ok());

        let mut wrong = Vec::new();
        for (setting, wanted, harm) in topic.purpose.required() {
            if let Some(found) = value(setting).filter(|found| found != wanted) {
                wrong.push(format!("{setting}={found}, so {harm}: set {setting}={wanted}"));
            }
        }
        if topic.purpose == Purpose::Ledger {
            if let Some(found) = number("max.message.bytes").filter(|found| *found < RECORD_BYTES_MIN) {
                wrong.push(format!(
                    "max.message.bytes={found}, so a record might not fit: set at least {RECORD_BYTES_MIN}"
                ));
            }
            if replicas < REPLICAS_WANTED || number("min.insync.replicas") < Some(2) {
                let survives = if number("flush.messages") == Some(1) { "the loss of a disk" } else { "a power cut" };
                tracing::warn!(
                    "NOT SAFE FOR PRODUCTION: {name} has {replicas} replicas and min.insync.replicas={}, so {survives} can \
                     lose acknowledged commands. Use 3 replicas and min.insync.replicas=2",
                    value("min.insync.replicas").unwrap_or("1")
                );
            }
            if number("message.timestamp.after.max.ms").is_none_or(|found| found > CLOCK_SKEW_SECONDS_MAX * 1000) {
                tracing::warn!(
                    "{name} takes records from the future; set message.timestamp.after.max.ms={CLOCK_SKEW_SECONDS_MAX}000"
                );
            }
        }
        if wrong.is_empty() {
            Ok(())
        } else {
            Err(Fault::Refused(format!("the topic {name} has {}", wrong.join("; and "))))
        }
    }
}

fn options() -> AdminOptions {
    AdminOptions::new().request_timeout(Some(REQUEST_TIMEOUT)).operation_timeout(Some(REQUEST_TIMEOUT))
}
