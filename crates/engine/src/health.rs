//! Whether a node should be sent traffic, and why not.

use std::sync::atomic::Ordering;
use std::time::Duration;

use grantbook_log::kafka::CLOCK_SKEW_SECONDS_MAX;
use grantbook_schema::Stream;

use crate::Engine;
use crate::stream::Phase;

#[derive(Debug)]
pub struct Health {
    /// Why the node is not ready. Empty when it is.
    pub obstacles: Vec<String>,
    /// Why some partitions are not served, although the others may be.
    pub stopped: Vec<String>,
    pub warnings: Vec<String>,
    pub streams: Vec<StreamHealth>,
}

#[derive(Debug)]
pub struct StreamHealth {
    pub stream: Stream,
    /// The address of the latest claim.
    pub owner: String,
    pub writes: bool,
    /// Whether this node has read models of it.
    pub stores: bool,
    pub is_stopped: bool,
    pub height: u64,
    /// Of the next record to read.
    pub offset: u64,
    /// How many records are in the log and not yet read.
    pub lag: u64,
    /// `None` until it has been current once.
    pub staleness: Option<Duration>,
}

impl Engine {
    pub fn has_wrong_clock(&self) -> bool {
        self.clock_fault.borrow().is_some()
    }

    pub fn health(&self) -> Health {
        let mut health =
            Health { obstacles: Vec::new(), stopped: Vec::new(), warnings: Vec::new(), streams: Vec::new() };
        let mut obstacle =
            self.clock_fault.borrow().clone().or_else(|| self.keyring.check(self.ledger.genesis.master_key).err());
        if self.is_leaving.load(Ordering::Relaxed) {
            obstacle = Some("the node is stopping".to_owned());
        }
        for stream in self.ledger.streams() {
            let (status, staleness) = (self.handle(stream).status.borrow().clone(), self.currency.staleness(stream));
            let is_stopped = matches!(status.phase, Phase::Stopped(_));
            let is_current =
                status.is_serving() && staleness.is_some_and(|staleness| staleness <= self.config.stale_max);
            match &status.trouble {
                _ if is_stopped && stream != Stream::DEFINITIONS => {
                    health.stopped.push(self.why_not_current(stream, &status))
                }
                _ if !is_current => obstacle = obstacle.or_else(|| Some(self.why_not_current(stream, &status))),
                Some(trouble) if !health.warnings.iter().any(|known| **known == **trouble) => {
                    health.warnings.push(trouble.to_string())
                }
                _ => {}
            }
            let ahead = status.time.seconds_since(self.clock());
            if ahead > CLOCK_SKEW_SECONDS_MAX {
                let remedy = "set the clock right or, if the log is wrong, run `grantbook repair --set-time-back`";
                health.warnings.push(format!("this node's clock is {ahead} s behind the time of {stream}; {remedy}"));
            }
            health.streams.push(StreamHealth {
                stream,
                owner: status.owner.to_string(),
                writes: status.writes,
                stores: status.stores,
                is_stopped,
                height: status.height,
                offset: status.offset,
                lag: self.currency.end(stream).saturating_sub(status.offset),
                staleness,
            });
        }
        if self.config.writes && self.ownership.share.borrow().is_none() {
            obstacle = obstacle.or_else(|| Some("the node is waiting for its share of the partitions".to_owned()));
        }
        health.obstacles.extend(obstacle);
        health
    }
}
