//! The "then" of a story.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::Problem;
use serde_json::Value;

/// What came of one request.
#[must_use = "say what should have come of it"]
pub struct Answer {
    /// The request and its time, for the message of a failure.
    pub(super) asked: String,
    pub(super) result: Result<Value, Problem>,
    /// The types of the events that it recorded.
    pub(super) events: Vec<&'static str>,
}

impl Answer {
    /// It succeeded, and its answer has at least these fields. Lists must be whole, and `null` matches an absent field.
    #[track_caller]
    pub fn then(self, expected: Value) -> Value {
        let asked = self.asked.clone();
        let answer = self.then_ok();
        assert!(matches(&answer, &expected), "{asked}\n  expected {expected}\n  answered {answer}");
        answer
    }

    #[track_caller]
    pub fn then_ok(self) -> Value {
        match self.result {
            Ok(answer) => answer,
            Err(problem) => panic!("{}\n  was refused: {problem}", self.asked),
        }
    }

    /// It was refused with this code. Returns the detail.
    #[track_caller]
    pub fn then_refused(self, code: &str) -> String {
        match self.result {
            Err(problem) if problem.code().name() == code => problem.detail,
            Err(problem) => panic!("{}\n  expected {code}\n  was refused: {problem}", self.asked),
            Ok(answer) => panic!("{}\n  expected {code}\n  answered {answer}", self.asked),
        }
    }

    /// It was refused with this code, and the refusal has at least these fields, such as `remaining`.
    #[track_caller]
    pub fn then_refused_with(self, code: &str, expected: Value) {
        if let Err(problem) = &self.result {
            let refusal = serde_json::to_value(problem).unwrap();
            assert!(matches(&refusal, &expected), "{}\n  expected {expected}\n  was refused {refusal}", self.asked);
        }
        self.then_refused(code);
    }

    /// It succeeded, and recorded exactly the events of these types.
    #[track_caller]
    pub fn then_events(self, types: &[&str]) -> Value {
        assert_eq!(self.events, types, "{}", self.asked);
        self.then_ok()
    }

    /// The answer, or the code of the refusal.
    pub fn result(self) -> Result<Value, &'static str> {
        self.result.map_err(|problem| problem.code().name())
    }

    /// The answer, or the whole refusal.
    pub fn outcome(self) -> Result<Value, Value> {
        self.result.map_err(|problem| serde_json::to_value(problem).unwrap())
    }
}

pub(super) fn matches(actual: &Value, expected: &Value) -> bool {
    match (actual, expected) {
        (Value::Object(_), Value::Object(fields)) => fields.iter().all(|(name, value)| matches(&actual[name], value)),
        (Value::Array(actual), Value::Array(expected)) => {
            actual.len() == expected.len() && actual.iter().zip(expected).all(|(item, value)| matches(item, value))
        }
        _ => actual == expected,
    }
}
