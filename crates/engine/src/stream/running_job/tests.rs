//! Which outcomes end a job.

use std::sync::Arc;

use grantbook_schema::v1::{Code, ConsumeRequest, Outcome};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::RunningJob;
use crate::request::Call;
use crate::stream::handle::Job;

#[test]
fn no_call_overtakes_one_that_is_to_be_sent_again() {
    let (reply, mut answered) = oneshot::channel();
    let calls = Arc::new(vec![Call::by_server(ConsumeRequest::default()); 3]);
    let mut job = RunningJob::new(Job { calls, first: 0, deadline: Instant::now(), reply });

    job.add_outcome(Outcome::of(Code::InsufficientBalance.because("none is left")), 1);
    assert_eq!(job.next_place(), Some(1));
    job.add_outcome(Outcome::of(Code::Overloaded.because("retry")), 1);
    assert_eq!(job.next_place(), None);

    job.answer(1);
    let attempt = answered.try_recv().unwrap();
    assert_eq!(attempt.outcomes.len(), 2);
    assert_eq!(attempt.problem.unwrap().code(), Code::Overloaded);
}
