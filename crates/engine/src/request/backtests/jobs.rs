//! Starts, shows and cancels a node's backtests. One runs at a time, and the latest few are kept.

use std::collections::VecDeque;
use std::sync::Arc;

use data_encoding::HEXLOWER;
use grantbook_domain::Vault;
use grantbook_schema::v1::{
    Backtest, BacktestStatus, CancelBacktestRequest, Code, GetBacktestRequest, Key, Problem, StartBacktestRequest,
};
use grantbook_schema::{RowOwner, Stream};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::job::Job;
use super::replay::Replay;
use crate::cluster::Freshness;
use crate::node::{Clock, Config, run_blocking};
use crate::request::{COMMAND_WAIT, Rules, catch_panic, rule_failed};
use crate::secrets::Secrets;
use crate::stream::Streams;

const JOBS_KEPT: usize = 4;

pub(crate) struct Backtests {
    pub config: Arc<Config>,
    pub streams: Arc<Streams>,
    pub clock: Arc<Clock>,
    pub freshness: Arc<Freshness>,
    pub rules: Arc<Rules>,
    pub secrets: Arc<Secrets>,
    pub jobs: Jobs,
}

/// Oldest first. Only the last can be running.
#[derive(Default)]
pub(crate) struct Jobs(Mutex<VecDeque<Arc<Job>>>);

impl Backtests {
    /// Answers once the proposal is known to be valid.
    pub async fn start(&self, request: &StartBacktestRequest, caller: Arc<Key>) -> Result<Backtest, Problem> {
        check_idle(&self.jobs.0.lock())?;
        let mut streams = self.partitions_for(request)?;
        streams.push(Stream::DEFINITIONS);
        self.freshness.catch_up(&streams, Instant::now() + COMMAND_WAIT).await?;
        self.secrets.refresh_keys().await?;
        let mut now = self.clock.now();
        for stream in streams {
            now = now.max(self.clock.now_in(stream));
        }

        let replay = Replay {
            streams: self.streams.clone(),
            rules: self.rules.clone(),
            secrets: self.secrets.clone(),
            caller,
            tenant: request.tenant.clone(),
        };
        let request = request.clone();
        let prepare = move || replay.prepare(&request, now).map(|proposal| (replay, proposal));
        let (replay, proposal) = run_blocking(&self.config, prepare).await.map_err(|_| rule_failed())??;

        let id = format!("bt_{}", HEXLOWER.encode(&self.secrets.entropy()[..8]));
        let job = Arc::new(Job::new(id, &proposal));
        self.keep(job.clone())?;
        let started = job.view(None);
        let running = job.clone();
        let work = move || {
            lower_priority();
            match catch_panic(|| replay.run(&proposal, &running)) {
                Ok(Ok(())) => running.end(BacktestStatus::Done, None),
                Ok(Err(problem)) | Err(problem) => running.end(BacktestStatus::Failed, Some(problem)),
            }
        };
        if let Err(error) = std::thread::Builder::new().name("backtest".to_owned()).spawn(work) {
            let problem = Code::Unavailable.because(format!("this node cannot start a thread: {error}"));
            job.end(BacktestStatus::Failed, Some(problem.clone()));
            return Err(problem);
        }
        Ok(started)
    }

    pub fn get(&self, request: &GetBacktestRequest) -> Result<Backtest, Problem> {
        Ok(self.find(&request.id)?.view(request.page.as_ref()))
    }

    pub fn cancel(&self, request: &CancelBacktestRequest) -> Result<Backtest, Problem> {
        let job = self.find(&request.id)?;
        job.end(BacktestStatus::Cancelled, None);
        Ok(job.view(None))
    }

    pub fn stop(&self) {
        if let Some(last) = self.jobs.0.lock().back() {
            last.end(BacktestStatus::Cancelled, None);
        }
    }

    fn partitions_for(&self, request: &StartBacktestRequest) -> Result<Vec<Stream>, Problem> {
        let partitions = match &request.tenant {
            Some(tenant) => vec![self.streams.partition_of(RowOwner::from_key(tenant))],
            None => self.streams.partitions(),
        };
        for &stream in &partitions {
            if !self.streams.handle(stream).status().stores {
                return Err(Code::InvalidState.because(format!(
                    "this node keeps no read models of {stream}; run the backtest on a node that follows all partitions"
                )));
            }
        }
        Ok(partitions)
    }

    fn keep(&self, job: Arc<Job>) -> Result<(), Problem> {
        let mut jobs = self.jobs.0.lock();
        check_idle(&jobs)?;
        if jobs.len() == JOBS_KEPT {
            jobs.pop_front();
        }
        jobs.push_back(job);
        Ok(())
    }

    fn find(&self, id: &str) -> Result<Arc<Job>, Problem> {
        let found = self.jobs.0.lock().iter().find(|job| job.id == id).cloned();
        found.ok_or_else(|| {
            Code::NotFound.because(format!(
                "this node has no backtest {id:?}; only the node that ran one has it, among its last {JOBS_KEPT}"
            ))
        })
    }
}

fn check_idle(jobs: &VecDeque<Arc<Job>>) -> Result<(), Problem> {
    let Some(running) = jobs.back().filter(|job| job.is_running()) else { return Ok(()) };
    let id = &running.id;
    Err(Code::InvalidState
        .because(format!("a backtest is running on this node; wait for it, or run `grantbook backtests cancel {id}`")))
}

/// Only on Linux does a thread have a priority of its own.
fn lower_priority() {
    #[cfg(target_os = "linux")]
    if let Err(error) = rustix::process::setpriority_process(None, 19) {
        tracing::warn!("a backtest runs at the priority of live requests, since that cannot be lowered: {error}");
    }
}
