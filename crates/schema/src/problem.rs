//! Makes problems from the catalogue of codes, and moves them in and out of answers.

use std::fmt;

use crate::FromAnswer;
use crate::json::Enumeration;
use crate::v1::{Answer, Code, Outcome, Problem, answer};

impl Code {
    /// A problem with this code. The detail should name the cause and the remedy.
    #[doc(hidden)]
    pub fn because(self, detail: impl Into<String>) -> Problem {
        let mut title = self.name().replace('_', " ");
        title[..1].make_ascii_uppercase();
        let r#type = format!("urn:grantbook:problem:{}", self.name());
        Problem { r#type, title, status: self.status(), code: self.into(), detail: detail.into(), shortage: None }
    }
}

impl Problem {
    /// Whether sending the same request again may have another result.
    pub fn is_fault(&self) -> bool {
        self.status >= 500
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.code().name(), self.detail)
    }
}

impl std::error::Error for Problem {}

impl Outcome {
    /// The outcome that holds this answer or problem.
    #[doc(hidden)]
    pub fn of(answer: impl Into<answer::Kind>) -> Self {
        let kind = answer.into();
        let status = match &kind {
            answer::Kind::Problem(problem) => problem.status,
            _ => 200,
        };
        Self { status, body: Some(Answer { kind: Some(kind) }), ..Self::default() }
    }

    pub fn problem(&self) -> Option<&Problem> {
        match self.body.as_ref()?.kind.as_ref()? {
            answer::Kind::Problem(problem) => Some(problem),
            _ => None,
        }
    }

    /// The answer, as the type that its operation gives.
    #[doc(hidden)]
    pub fn into_answer<A: FromAnswer>(self) -> Result<A, Problem> {
        A::expect_from(self.into_result()?)
    }

    pub fn into_result(self) -> Result<answer::Kind, Problem> {
        match self.body.and_then(|body| body.kind) {
            Some(answer::Kind::Problem(problem)) => Err(problem),
            Some(answer) => Ok(answer),
            None => Err(Code::OutcomeUnknown.because("the answer is of a kind that only a newer release knows")),
        }
    }
}
