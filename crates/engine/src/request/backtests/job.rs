//! What one backtest has found so far.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use grantbook_domain::backtest::{Proposal, Report};
use grantbook_schema::Time;
use grantbook_schema::v1::{Backtest, BacktestResult, BacktestStatus, Page, Problem, Warnings};
use parking_lot::Mutex;
use prost::Message;

const CAVEAT: &str = "A backtest replays the requests that were really sent. It cannot know how customers would have \
                      reacted: whether they would have used less, bought more, tried again or left.";

pub(super) struct Job {
    pub id: String,
    from: Time,
    to: Time,
    warnings: Option<Warnings>,
    pub events_done: AtomicU64,
    pub events_total: AtomicU64,
    /// False once it is done, has failed or was cancelled. Nothing is added then.
    is_running: AtomicBool,
    findings: Mutex<Findings>,
}

struct Findings {
    status: BacktestStatus,
    problem: Option<Problem>,
    totals: Report,
    /// Each is an encoded [`BacktestResult`], which takes far less memory.
    tenants: BTreeMap<String, Vec<u8>>,
}

impl Job {
    pub fn new(id: String, proposal: &Proposal) -> Self {
        let findings = Findings {
            status: BacktestStatus::Running,
            problem: None,
            totals: Report::default(),
            tenants: BTreeMap::new(),
        };
        Self {
            id,
            from: proposal.start(),
            to: proposal.end(),
            warnings: Warnings::of(proposal.warnings().to_vec()),
            events_done: AtomicU64::new(0),
            events_total: AtomicU64::new(0),
            is_running: AtomicBool::new(true),
            findings: Mutex::new(findings),
        }
    }

    pub fn is_running(&self) -> bool {
        self.is_running.load(Ordering::Relaxed)
    }

    pub fn add(&self, tenant: &str, report: &Report) {
        if report.is_empty() {
            return;
        }
        let encoded = report.to_result(Some(tenant)).encode_to_vec();
        let mut findings = self.findings.lock();
        if self.is_running() {
            findings.totals.add(report);
            findings.tenants.insert(tenant.to_owned(), encoded);
        }
    }

    /// Only the first end counts.
    pub fn end(&self, status: BacktestStatus, problem: Option<Problem>) {
        let mut findings = self.findings.lock();
        if self.is_running.swap(false, Ordering::Relaxed) {
            findings.status = status;
            findings.problem = problem;
        }
    }

    /// Without a page it lists no tenant.
    pub fn view(&self, page: Option<&Page>) -> Backtest {
        let findings = self.findings.lock();
        let mut backtest = Backtest {
            id: self.id.clone(),
            status: findings.status.into(),
            from: Some(self.from),
            to: Some(self.to),
            events_done: self.events_done.load(Ordering::Relaxed),
            events_total: self.events_total.load(Ordering::Relaxed),
            problem: findings.problem.clone(),
            caveat: CAVEAT.to_owned(),
            totals: Some(findings.totals.to_result(None)),
            items: Vec::new(),
            next_cursor: None,
            warnings: self.warnings.clone(),
        };
        let Some(page) = page else { return backtest };
        // A cursor is the id of the last tenant on the page before.
        let mut later = findings.tenants.range::<str, _>((Bound::Excluded(page.cursor()), Bound::Unbounded));
        for (_, encoded) in later.by_ref().take(page.limit() as usize) {
            backtest.items.push(BacktestResult::decode(encoded.as_slice()).expect("this job encoded it"));
        }
        if later.next().is_some() {
            backtest.next_cursor = backtest.items.last().and_then(|last| last.tenant.clone());
        }
        backtest
    }
}
