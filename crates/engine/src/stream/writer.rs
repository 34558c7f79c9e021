//! A writer's pipeline: decisions gather in an open record while earlier records are on their way to the log.

use std::collections::VecDeque;

use bytes::Bytes;
use grantbook_log::record::{self, BODY_BYTES_MAX, FORMAT};
use grantbook_projection::Layer;
use grantbook_schema::stored::{Batch, Head, Record, RecordKind};
use grantbook_schema::v1::{Code, Outcome, Problem};
use grantbook_schema::{Stream, Time};
use prost::Message;
use tokio::sync::oneshot;

use super::deciding::{Ruling, rule};
use super::{Done, Job};
use crate::Engine;

/// While this many records are under way, new decisions wait for each other. That is the group commit.
const RECORDS_UNDER_WAY_MAX: usize = 2;
/// No job is taken while the open record has this much. One job can still fill several records.
const OPEN_BYTES_MAX: usize = 256 * 1024;
/// What a decision adds to a record beside its own bytes.
const FRAMING_BYTES: usize = 4;

pub(super) struct Writer {
    stream: Stream,
    epoch: u64,
    id: u64,
    /// Of the last record that was sent.
    height: u64,
    hash: Bytes,
    time: Time,
    /// One for each record that is not accepted yet, oldest first. The last is the open record's.
    layers: Vec<Layer>,
    /// The records that have not been sent, likewise.
    unsent: VecDeque<Unsent>,
    /// How many events each record that is under way holds.
    events: VecDeque<u64>,
    waiting: VecDeque<Waiter>,
    is_open: bool,
}

#[derive(Default)]
struct Unsent {
    batch: Batch,
    bytes: usize,
    events: u64,
}

struct Waiter {
    /// Each with the height that must be accepted before it is true.
    outcomes: Vec<(u64, Outcome)>,
    reply: oneshot::Sender<Done>,
    /// What ends the job's calls that are not among them.
    problem: Option<Problem>,
}

impl Waiter {
    fn answer(self, height: u64) {
        let outcomes =
            self.outcomes.into_iter().take_while(|(needed, _)| *needed <= height).map(|(_, outcome)| outcome).collect();
        let _ = self.reply.send(Done { outcomes, height, problem: self.problem });
    }
}

impl Writer {
    /// The writer whose claim is the head.
    pub fn new(stream: Stream, head: &Head) -> Self {
        Self {
            stream,
            epoch: head.epoch,
            id: head.writer,
            height: head.height,
            hash: head.hash.clone(),
            time: head.time.unwrap_or(Time::MIN),
            layers: vec![Layer::default()],
            unsent: VecDeque::from([Unsent::default()]),
            events: VecDeque::new(),
            waiting: VecDeque::new(),
            is_open: true,
        }
    }

    pub fn is_open(&self) -> bool {
        self.is_open
    }

    pub fn has_room(&self) -> bool {
        self.unsent.len() == 1 && self.unsent[0].bytes < OPEN_BYTES_MAX
    }

    /// Decides a job's calls, and applies them to the working state without waiting for the log.
    pub fn run(&mut self, engine: &Engine, job: Job) {
        match engine.trusted_clock() {
            Ok(now) => self.time = self.time.max(now),
            Err(fault) => {
                return drop(
                    job.reply.send(Done { problem: Some(Code::Unavailable.because(fault)), ..Done::default() }),
                );
            }
        }
        let projection = &engine.handle(self.stream).projection;
        let mut outcomes = Vec::with_capacity(job.calls.len() - job.first);
        for call in &job.calls[job.first..] {
            let reader = projection.read();
            let Ruling { outcome, decision } = rule(engine, self.stream, &reader, &self.layers, call, self.time);
            if let Some((decision, encoded)) = decision {
                if self.open().bytes + encoded.len() + FRAMING_BYTES > BODY_BYTES_MAX {
                    self.open_another();
                }
                self.time = self.time.max(decision.time.unwrap_or(self.time));
                let open = self.open();
                (open.bytes, open.events) =
                    (open.bytes + encoded.len() + FRAMING_BYTES, open.events + decision.events.len() as u64);
                open.batch.decisions.push(encoded.clone());
                let height = self.height + self.unsent.len() as u64;
                if let Some((layer, between)) = self.layers.split_last_mut() {
                    layer.fold(&reader, between, height, &decision, encoded);
                }
            }
            // Even an answer that writes nothing waits for all that it may have read.
            outcomes.push((self.height + self.unsent.len() as u64 - u64::from(self.open().bytes == 0), outcome));
        }
        let definitions = engine.position().height(Stream::DEFINITIONS);
        self.unsent.iter_mut().for_each(|unsent| unsent.batch.definitions = definitions);
        self.waiting.push_back(Waiter { outcomes, reply: job.reply, problem: None });
    }

    /// The next record to append, if the pipeline has room for it. `known` is the height that has been accepted.
    pub fn next_record(&mut self, known: u64) -> Option<(Record, Bytes)> {
        if !self.is_open || self.events.len() >= RECORDS_UNDER_WAY_MAX || self.unsent[0].bytes == 0 {
            return None;
        }
        if self.unsent.len() == 1 {
            self.open_another();
        }
        let Unsent { batch, events, .. } = self.unsent.pop_front()?;
        let record = Record {
            format: FORMAT,
            kind: RecordKind::Data.into(),
            epoch: self.epoch,
            writer: self.id,
            sequence: self.height + 1,
            known,
            previous: self.hash.clone(),
            time: Some(self.time),
            body: batch.encode_to_vec().into(),
        };
        let (bytes, hash) = record::frame(&record);
        (self.height, self.hash) = (record.sequence, hash);
        self.events.push_back(events);
        Some((record, bytes))
    }

    /// The changes of the oldest record under way, which has been accepted, and how many events it holds.
    pub fn take_accepted(&mut self) -> (Layer, u64) {
        let events = self.events.pop_front().expect("only this writer's records are accepted under its claim");
        (self.layers.remove(0), events)
    }

    /// Answers the jobs that need no more than this height.
    pub fn answer(&mut self, height: u64) {
        let height = if grantbook_log::Safeguard::Acceptance.is_on() { height } else { self.height };
        while let Some(waiter) =
            self.waiting.pop_front_if(|waiter| waiter.outcomes.last().is_none_or(|(needed, _)| *needed <= height))
        {
            waiter.answer(height);
        }
    }

    /// Takes no more jobs, after an append failed. Callers go on waiting to learn what became of their records,
    /// except from a height on that the log has refused for certain.
    pub fn close(&mut self, refused: Option<(u64, Problem)>) {
        self.is_open = false;
        let Some((height, problem)) = refused else { return };
        for waiter in
            self.waiting.iter_mut().filter(|waiter| waiter.outcomes.last().is_some_and(|(needed, _)| *needed >= height))
        {
            waiter.outcomes.retain(|(needed, _)| *needed < height);
            waiter.problem = Some(problem.clone());
        }
    }

    /// Ends the writer. Nothing that it has under way can be accepted any more.
    pub fn turn_away(self) {
        let accepted = self.height - self.events.len() as u64;
        self.waiting.into_iter().for_each(|waiter| waiter.answer(accepted));
    }

    fn open(&mut self) -> &mut Unsent {
        self.unsent.back_mut().expect("there is always an open record")
    }

    fn open_another(&mut self) {
        self.unsent.push_back(Unsent::default());
        self.layers.push(Layer::default());
    }
}
