//! gRPC, on the same port. tonic does the framing, and the table of operations the rest.

use std::convert::Infallible;
use std::task::{Context, Poll};

use bytes::{Buf, BufMut, Bytes};
use futures::future::{BoxFuture, poll_fn};
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt};
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{Code, Problem, WatchEventsRequest};
use grantbook_schema::{DESCRIPTORS, OPERATIONS, Operation, Position, validate};
use http_body_util::{BodyExt, Either};
use hyper::body::Incoming;
use hyper::http::request::Parts;
use prost::Message;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::server::Grpc;
use tonic::{Request, Status};
use tonic_health::ServingStatus;
use tonic_health::server::health_reporter;
use tower_service::Service;

use super::answers::Response;
use super::operations::{REQUEST_BYTES_MAX, idempotency_key};
use super::routes::SERVICE_PATH;
use super::{Api, secret};
use crate::service::Envelope;

pub fn is_call(request: &hyper::Request<Incoming>) -> bool {
    request
        .headers()
        .get("content-type")
        .is_some_and(|name| name == "application/grpc" || name == "application/grpc+proto")
}

impl Api {
    pub(super) async fn grpc(&self, request: hyper::Request<Incoming>) -> Response {
        let (head, body) = request.into_parts();
        let request = hyper::Request::from_parts(head.clone(), body);
        let mut grpc = Grpc::new(Untouched).max_decoding_message_size(REQUEST_BYTES_MAX);
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let stranger = if head.uri.path().starts_with(SERVICE_PATH) { self.caller(&head).await.err() } else { None };
        let response = match head.uri.path().rsplit_once('/').unwrap_or_default() {
            // Before the message is read, so that only a caller with a key can make the server hold one.
            (SERVICE_PATH, _) if let Some(stranger) = stranger => status(&stranger).into_http(),
            (SERVICE_PATH, "WatchEvents") => {
                grpc.server_streaming(Once(Some(|message| self.watch(&head, message).boxed())), request).await
            }
            (SERVICE_PATH, method)
                if let Some(operation) =
                    OPERATIONS.iter().find(|one| one.method == method && !one.routes.is_empty()) =>
            {
                let response =
                    grpc.unary(Once(Some(|message| self.unary(operation, &head, message).boxed())), request).await;
                // Only tonic gives this code, and only for a message over the limit.
                match Status::from_header_map(response.headers())
                    .is_some_and(|status| status.code() == tonic::Code::OutOfRange)
                {
                    true => status(
                        &Code::TooLarge
                            .because(format!("the message is over {} MiB; split it", REQUEST_BYTES_MAX >> 20)),
                    )
                    .into_http(),
                    false => response,
                }
            }
            ("/grpc.health.v1.Health", _) => self.health(request).await,
            ("/grpc.reflection.v1.ServerReflection", _) if let Ok(service) = reflection().build_v1() => {
                call(service, request).await
            }
            ("/grpc.reflection.v1alpha.ServerReflection", _) if let Ok(service) = reflection().build_v1alpha() => {
                call(service, request).await
            }
            _ => Status::unimplemented("there is no such method").into_http(),
        };
        response.map(|body| Either::Right(body.map_err(std::io::Error::other).boxed_unsync()))
    }

    async fn unary(
        &self,
        operation: &'static Operation,
        head: &Parts,
        message: Bytes,
    ) -> Result<tonic::Response<Bytes>, Status> {
        let started = std::time::Instant::now();
        let read = async {
            let (caller, mut request) = (self.caller(head).await?, operation.request());
            request.merge_protobuf(&message)?;
            let given =
                head.headers.get("grantbook-min-position").map(|position| position.to_str().unwrap_or_default());
            let min_position = given.map_or(Ok(Position::default()), str::parse)?;
            Ok((Envelope { caller, idempotency_key: idempotency_key(head)?, min_position }, request))
        };
        let (envelope, request) = read.await.map_err(|problem| status(&problem))?;
        let reply = self.service.call(envelope, request).await;
        self.service.engine.metrics().time(operation, started.elapsed());

        let is_replayed = reply.outcome.replayed();
        let mut result = reply
            .outcome
            .into_result()
            .map(|answer| tonic::Response::new(answer.encode_inner().into()))
            .map_err(|problem| status(&problem));
        let metadata = result.as_mut().map_or_else(Status::metadata_mut, tonic::Response::metadata_mut);
        reply
            .position
            .to_string()
            .parse()
            .into_iter()
            .for_each(|position| _ = metadata.insert("grantbook-position", position));
        if is_replayed {
            metadata.insert("idempotent-replayed", tonic::metadata::MetadataValue::from_static("true"));
        }
        result
    }

    async fn watch(
        &self,
        head: &Parts,
        message: Bytes,
    ) -> Result<tonic::Response<BoxStream<'static, Result<Bytes, Status>>>, Status> {
        let open = async {
            let WatchEventsRequest { tenant, after } =
                Message::decode(message).map_err(|error| Code::InvalidRequest.because(error.to_string()))?;
            validate::id("tenant", &tenant)?;
            self.service.watch(&secret(head)?, tenant, after, self.closing.child_token()).await
        };
        let feed = open.await.map_err(|problem| status(&problem))?.map_err(|problem| status(&problem));
        let messages =
            feed.map_ok(|items| futures::stream::iter(items).map(|item| Ok(item.encode_to_vec().into()))).try_flatten();
        Ok(tonic::Response::new(messages.boxed()))
    }

    /// The state at the time of asking. A watcher is told of changes for as long as it listens.
    async fn health(&self, request: hyper::Request<Incoming>) -> hyper::Response<tonic::body::Body> {
        let ((reporter, service), engine) = (health_reporter(), self.service.engine.clone());
        let has_started = self.has_started.clone();
        let report = move || {
            let is_ready =
                engine.health().obstacles.is_empty() && has_started.load(std::sync::atomic::Ordering::Relaxed);
            if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing }
        };
        let set = async move |status| {
            reporter.set_service_status("", status).await;
            reporter.set_service_status(&SERVICE_PATH[1..], status).await;
        };
        let mut last = report();
        set(last).await;
        let listening = self.closing.child_token();
        let stop = listening.clone();
        tokio::spawn(async move {
            while stop.run_until_cancelled(tokio::time::sleep(std::time::Duration::from_millis(250))).await.is_some() {
                if std::mem::replace(&mut last, report()) != last {
                    set(last).await;
                }
            }
            if last == ServingStatus::Serving {
                set(ServingStatus::NotServing).await;
            }
        });
        let guard = listening.drop_guard();
        let keep = move |frame| {
            let _ = &guard;
            frame
        };
        call(service, request).await.map(|body| tonic::body::Body::new(body.map_frame(keep)))
    }
}

async fn call<S>(mut service: S, request: hyper::Request<Incoming>) -> hyper::Response<tonic::body::Body>
where
    S: Service<hyper::Request<Incoming>, Response = hyper::Response<tonic::body::Body>, Error = Infallible>,
{
    let Ok(()) = poll_fn(|context| service.poll_ready(context)).await;
    let Ok(response) = service.call(request).await;
    response
}

/// A problem as a status. Its code is in the trailer `grantbook-code`, and all of it in the details.
fn status(problem: &Problem) -> Status {
    #[derive(Message)]
    struct Details {
        #[prost(int32, tag = "1")]
        code: i32,
        #[prost(string, tag = "2")]
        message: String,
        #[prost(message, repeated, tag = "3")]
        details: Vec<Any>,
    }
    #[derive(Message)]
    struct Any {
        #[prost(string, tag = "1")]
        type_url: String,
        #[prost(bytes = "vec", tag = "2")]
        value: Vec<u8>,
    }
    let code = match (problem.code(), problem.status) {
        (Code::AlreadyExists, _) => tonic::Code::AlreadyExists,
        (_, 400 | 422) => tonic::Code::InvalidArgument,
        (_, 401) => tonic::Code::Unauthenticated,
        (_, 403) => tonic::Code::PermissionDenied,
        (_, 404) => tonic::Code::NotFound,
        (_, 409) => tonic::Code::FailedPrecondition,
        (_, 413) => tonic::Code::ResourceExhausted,
        (_, 503) => tonic::Code::Unavailable,
        _ => tonic::Code::Internal,
    };
    // Clients limit the size of trailers.
    let problem = Problem { detail: format!("{:.500}", problem.detail), ..problem.clone() };
    let any = Any { type_url: "type.googleapis.com/grantbook.v1.Problem".to_owned(), value: problem.encode_to_vec() };
    let details = Details { code: code as i32, message: problem.to_string(), details: vec![any] };
    let mut status = Status::with_details(code, problem.to_string(), details.encode_to_vec().into());
    status.metadata_mut().insert("grantbook-code", tonic::metadata::MetadataValue::from_static(problem.code().name()));
    status
}

/// A service for one call.
struct Once<F>(Option<F>);

impl<'a, T, F: FnOnce(Bytes) -> BoxFuture<'a, Result<tonic::Response<T>, Status>>> Service<Request<Bytes>> for Once<F> {
    type Response = tonic::Response<T>;
    type Error = Status;
    type Future = BoxFuture<'a, Result<tonic::Response<T>, Status>>;

    fn poll_ready(&mut self, _context: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Bytes>) -> Self::Future {
        self.0.take().expect("tonic calls a service once for each request")(request.into_inner())
    }
}

/// Passes messages through as bytes. The operation knows their types.
struct Untouched;

impl Codec for Untouched {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Untouched {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put(message);
        Ok(())
    }
}

impl Decoder for Untouched {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(buffer.copy_to_bytes(buffer.remaining())))
    }
}
