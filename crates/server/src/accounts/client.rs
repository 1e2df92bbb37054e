//! Who Narthex is to an authorization server: a client that is configured, described by a document, or registered.

use http::Request;
use http::header::CONTENT_TYPE;
use narthex_config::MetadataDocument;
use narthex_identity::unix_seconds;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::discovery::Issuer;
use super::{Account, Upstream};
use crate::fetch::{MAX_JSON, complaint, exchange};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Client {
    pub(super) client_id: String,
    /// A configured one is not copied here.
    pub(super) client_secret: Option<String>,
    pub(super) token_endpoint_auth_method: Option<String>,
    client_secret_expires_at: Option<u64>,
}

/// It is of no use at another issuer, and must not be shown to one.
#[derive(Serialize, Deserialize)]
struct Registration {
    issuer: String,
    redirect_uri: String,
    client: Client,
}

const CONFIGURED: &str = ":configured";
pub(super) const REGISTERED: [&str; 2] = [":registered", ":registered-native"];

impl Account {
    /// `document` is where ours is published, if it is.
    pub(super) async fn client(
        &self,
        upstream: &Upstream<'_>,
        issuer: &Issuer,
        redirect_uri: &str,
        document: Option<String>,
    ) -> Result<Client, String> {
        let named = |id: &str, methods| Client {
            client_id: id.into(),
            client_secret: None,
            token_endpoint_auth_method: Some(issuer.first_method(methods).into()),
            client_secret_expires_at: None,
        };
        let document = match &upstream.client.client_metadata {
            Some(MetadataDocument::At(url)) => Some(url.clone()),
            Some(MetadataDocument::Ours(false)) => None,
            Some(MetadataDocument::Ours(true)) | None => document,
        };
        match (
            &upstream.client.client_id,
            document.filter(|_| issuer.client_id_metadata_document_supported == Some(true)),
        ) {
            (Some(id), _) => {
                let client = named(id, &["client_secret_basic", "client_secret_post"]);
                self.bind_configured(upstream, issuer, &client).await.map(|()| client)
            }
            (None, Some(url)) => Ok(named(&url, &["none"])),
            (None, None) => self.registered(upstream, issuer, redirect_uri).await,
        }
    }

    /// The first issuer that it is used with is its own, so that a server cannot have its secret sent elsewhere.
    async fn bind_configured(&self, upstream: &Upstream<'_>, issuer: &Issuer, client: &Client) -> Result<(), String> {
        let _turn = self.shelf.registering.bare_turn().await.map_err(super::unstored)?;
        let earlier = self.shelf.get::<Registration>(&self.key.beside(CONFIGURED)).await?;
        match earlier.filter(|earlier| earlier.client.client_id == client.client_id) {
            Some(earlier) if earlier.issuer == issuer.issuer => Ok(()),
            Some(_) if upstream.client.issuer.is_none() => {
                Err("it names another authorization server than before; if that is right, put it in `oauth.issuer`"
                    .into())
            }
            _ => {
                let bound =
                    Registration { issuer: issuer.issuer.clone(), redirect_uri: String::new(), client: client.clone() };
                self.shelf.put(&self.key.beside(CONFIGURED), &bound).await
            }
        }
    }

    async fn registered(&self, upstream: &Upstream<'_>, issuer: &Issuer, redirect_uri: &str) -> Result<Client, String> {
        let [web, native] = REGISTERED;
        let (_turn, key) = (
            self.shelf.registering.bare_turn().await.map_err(super::unstored)?,
            self.key.beside(if redirect_uri.ends_with(super::LOOPBACK_PATH) { native } else { web }),
        );
        let is_live = |expiry: u64| expiry == 0 || unix_seconds(std::time::SystemTime::now()) < expiry;
        if let Some(earlier) = self.shelf.get::<Registration>(&key).await?
            && (&*earlier.issuer, &*earlier.redirect_uri) == (&issuer.issuer, redirect_uri)
            && earlier.client.client_secret_expires_at.is_none_or(is_live)
        {
            return Ok(earlier.client);
        }
        let endpoint = issuer.registration_endpoint.as_ref().ok_or_else(|| {
            format!("it does not let clients register; make one there with the redirect URI {redirect_uri}, and set `oauth.client_id`")
        })?;
        let method = issuer.first_method(&["none", "client_secret_basic", "client_secret_post"]);
        let (request, body) =
            (Request::post(endpoint).header(CONTENT_TYPE, "application/json"), description(None, redirect_uri, method));
        let response = exchange(upstream.http, request, body.to_string().into(), MAX_JSON).await?;
        let client = serde_json::from_slice::<Client>(response.body()).ok().filter(|_| response.status().is_success());
        let mut client = client.ok_or_else(|| format!("it did not register Narthex: {}", complaint(&response)))?;
        client.token_endpoint_auth_method.get_or_insert(method.into());
        let registration = Registration { issuer: issuer.issuer.clone(), redirect_uri: redirect_uri.into(), client };
        self.shelf.put(&key, &registration).await.map(|()| registration.client)
    }
}

impl Issuer {
    fn first_method(&self, ours: &[&'static str]) -> &'static str {
        let is_supported = |method: &&&str| {
            self.token_endpoint_auth_methods_supported.iter().flatten().any(|theirs| theirs == *method)
        };
        ours.iter().find(is_supported).or(ours.first()).unwrap_or(&"none")
    }
}

/// For a registration, or with its own URL as a metadata document.
pub(crate) fn description(client_id: Option<&str>, redirect_uri: &str, method: &str) -> Value {
    let mut description = json!({
        "client_name": "Narthex",
        "application_type": if redirect_uri.starts_with("https:") { "web" } else { "native" },
        "redirect_uris": [redirect_uri],
        "grant_types": ["authorization_code", "refresh_token"],
        "response_types": ["code"],
        "token_endpoint_auth_method": method,
    });
    description.as_object_mut().zip(client_id).map(|(members, id)| members.insert("client_id".into(), id.into()));
    description
}
