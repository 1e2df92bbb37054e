//! `/metrics`, for Prometheus. Every label comes from the config or from a fixed list, so no caller can add a series.

use std::time::{Duration, SystemTime};

use axum::response::IntoResponse;
use http::StatusCode;
use http::header::CONTENT_TYPE;
use narthex_identity::Audience;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use crate::audit::sink_states;
use crate::front::{Principal, Problem, Rank, Visitor, bearer};

const SECONDS: [f64; 11] = [0.001, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0, 120.0];

#[derive(Clone, Debug, PartialEq, Eq, Hash, prometheus_client::encoding::EncodeLabelSet)]
struct CallLabels {
    server: String,
    kind: &'static str,
}

pub(crate) struct Metrics {
    calls: Family<CallLabels, Histogram>,
    responses: Family<[(&'static str, u16); 1], Counter>,
}

impl Default for Metrics {
    fn default() -> Self {
        Self { calls: Family::new_with_constructor(|| Histogram::new(SECONDS)), responses: Family::default() }
    }
}

impl Metrics {
    /// `server` is a configured one's name, or empty.
    pub(crate) fn call(&self, server: &str, kind: narthex_audit::Kind, took: Duration) {
        self.calls.get_or_create(&CallLabels { server: server.into(), kind: kind.name() }).observe(took.as_secs_f64());
    }

    pub(crate) fn response(&self, status: StatusCode) {
        self.responses.get_or_create(&[("status", status.as_u16())]).inc();
    }
}

/// It works while sealed, which is when it is wanted.
pub(crate) async fn serve(visitor: Visitor) -> Result<impl IntoResponse, Problem> {
    let narthex = &visitor.narthex;
    match bearer(&visitor.headers)
        .and_then(|token| narthex.directory.find_token(token))
        .filter(|token| token.audience == Audience::Metrics)
    {
        Some(token) => token.check(Audience::Metrics, false, SystemTime::now())?,
        None => drop(Principal::authenticate(&visitor, Rank::Operator)?),
    }
    let (mut registry, orgs) = (Registry::with_prefix("narthex"), narthex.directory.orgs());
    registry.register("call_duration_seconds", "Calls, by server and by how they ended", narthex.metrics.calls.clone());
    registry.register("http_responses", "Responses, by status", narthex.metrics.responses.clone());
    let waiting =
        orgs.iter().flat_map(|org| narthex.approvals.of_org(&org.name)).filter(|request| request.awaits_a_person());
    let backends = narthex.unsealed.load().as_ref().map(|unsealed| unsealed.backends.all());
    let failed = backends
        .iter()
        .flatten()
        .filter(|backend| matches!(backend.server.status(), narthex_upstream::Status::Failed { .. }));
    let gauges = [
        ("sealed", "Whether the vault is sealed", usize::from(backends.is_none())),
        ("calls_in_flight", "Calls under way", narthex.calls.in_use()),
        ("streams_open", "Listeners, and calls that wait for a client's answer", narthex.streams.in_use()),
        ("approvals_waiting", "Calls that wait for a person", waiting.count()),
        ("upstreams_failed", "Instances of servers that have failed", failed.count()),
        ("audit_failing", "Whether the audit log cannot be written", usize::from(narthex.recorder.failure().is_some())),
    ];
    gauges.into_iter().for_each(|(name, help, value)| registry.register(name, help, ConstGauge::new(value as i64)));
    let behind = Family::<[(&'static str, String); 2], Gauge>::default();
    for sink in sink_states(narthex).await.unwrap_or_default() {
        behind.get_or_create(&[("role", sink.role), ("name", sink.name)]).set(sink.behind.cast_signed());
    }
    registry.register("audit_sink_behind", "Records that an anchor or a stream does not cover yet", behind);
    let mut text = String::new();
    encode(&mut text, &registry)
        .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "internal_error", error))?;
    Ok(([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text))
}
