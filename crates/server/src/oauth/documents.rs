//! Clients whose id is the URL of their metadata.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::header::CACHE_CONTROL;
use http::{HeaderMap, Request};
use narthex_identity::{Client, Metadata};

use crate::fetch::fetch;
use crate::front::{Attempt, Problem, Visitor};

const FRESH_BY_DEFAULT: Duration = Duration::from_secs(3600);
const FRESH_AT_MOST: Duration = Duration::from_secs(24 * 3600);
const RETRY_AFTER: Duration = Duration::from_secs(60);

/// Any client by its id. A document that can no longer be fetched stays as it last was.
pub(crate) async fn find_client(visitor: &Visitor, id: &str) -> Result<Arc<Client>, Problem> {
    let (narthex, now) = (&visitor.narthex, SystemTime::now());
    let known = narthex.directory.client(id).ok();
    if !Metadata::is_document_url(id) || known.as_ref().is_some_and(|client| !client.is_stale(now)) {
        return known.ok_or_else(|| {
            Problem::not_found("That client is not registered here. Remove its connection, and add it again.")
        });
    }
    if let Err(too_many) = visitor.attempt(Attempt::Registration) {
        return known.ok_or(too_many);
    }
    let client = narthex.links.http(narthex.config.load().oauth.private_network);
    let fetched = fetch(client, Request::get(id), Bytes::new(), Metadata::MAX_SIZE).await.and_then(|response| {
        let metadata = Metadata::from_document(id, response.body()).map_err(|error| error.to_string())?;
        Ok((metadata, fresh_for(response.headers())))
    });
    let (metadata, fresh_for) = match (fetched, known) {
        (Ok(fetched), _) => fetched,
        (Err(why), Some(last_good)) => {
            tracing::warn!("the last good copy of {id} stays in use: {}", narthex_audit::printable(&why));
            (last_good.metadata.clone(), RETRY_AFTER)
        }
        (Err(why), None) => {
            let advice = "An operator can pin a copy with `narthex client add URL --metadata FILE`.";
            return Err(Problem::not_found(format!("The client's metadata document cannot be used: {why}. {advice}")));
        }
    };
    Ok(narthex.directory.keep_document(id, &metadata, Some(now + fresh_for), now).await?)
}

fn fresh_for(headers: &HeaderMap) -> Duration {
    let directives =
        headers.get_all(CACHE_CONTROL).into_iter().flat_map(|list| list.to_str().unwrap_or_default().split(','));
    let limit = |directive: &str| match &*directive.trim().to_ascii_lowercase() {
        "no-store" | "no-cache" => Some(Duration::ZERO),
        other => other.strip_prefix("max-age=")?.parse().ok().map(Duration::from_secs),
    };
    directives.filter_map(limit).min().unwrap_or(FRESH_BY_DEFAULT).min(FRESH_AT_MOST)
}
