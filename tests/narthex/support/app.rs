//! An OAuth client that sends exactly what a test tells it to.

use super::{Agent, Browser, Era, Gateway, Page, Reply, Value, form, json, query, send};

/// Nothing listens here: [`Browser`] stops before it.
pub(crate) const CALLBACK: &str = "http://localhost:58135/callback";
/// The example of RFC 7636.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

#[derive(Clone)]
pub(crate) struct App {
    origin: String,
    pub(crate) id: String,
}

type Fields<'a> = &'a [(&'a str, &'a str)];

impl App {
    pub(crate) fn with_id(gateway: &Gateway, id: &str) -> Self {
        Self { origin: gateway.url.clone(), id: id.into() }
    }

    pub(crate) fn register(gateway: &Gateway, metadata: Value) -> Reply {
        send("POST", &format!("{}/oauth/register", gateway.url), &[], &metadata.to_string())
    }

    /// A public client that nobody has approved.
    pub(crate) fn new(gateway: &Gateway) -> Self {
        let metadata = json!({"client_name": "Editor", "redirect_uris": ["http://localhost/callback"], "token_endpoint_auth_method": "none"});
        Self::with_id(gateway, Self::register(gateway, metadata).json()["client_id"].as_str().unwrap())
    }

    pub(crate) fn approved(gateway: &Gateway) -> Self {
        let app = Self::new(gateway);
        gateway.ok(&["client", "approve", &app.id]);
        app
    }

    /// `more` replaces the usual parameters, and an empty value leaves one out.
    pub(crate) fn authorization(&self, more: Fields<'_>) -> String {
        let usual = [
            ("response_type", "code"),
            ("redirect_uri", CALLBACK),
            ("state", "s t&"),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
        ];
        format!("{}/oauth/authorize?{}", self.origin, self.encode(&usual, more))
    }

    /// Allows all that the page offers.
    #[track_caller]
    pub(crate) fn allow(browser: &mut Browser, page: &Page) -> Page {
        browser.submit(page.says("act for you?"), &[("decision", "allow"), ("scope", "read write"), ("ceiling", "3")])
    }

    #[track_caller]
    pub(crate) fn code(&self, browser: &mut Browser, more: Fields<'_>) -> String {
        let page = browser.get(&self.authorization(more));
        query(&Self::allow(browser, &page).url, "code")
    }

    pub(crate) fn redeem(&self, code: &str, more: Fields<'_>) -> Reply {
        let usual = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("code_verifier", VERIFIER),
            ("redirect_uri", CALLBACK),
        ];
        self.post("token", &usual, more)
    }

    /// Returns the token response.
    #[track_caller]
    pub(crate) fn connect(&self, browser: &mut Browser, more: Fields<'_>) -> Value {
        self.redeem(&self.code(browser, more), &[]).json()
    }

    pub(crate) fn refresh(&self, tokens: &Value, more: Fields<'_>) -> Reply {
        self.post(
            "token",
            &[("grant_type", "refresh_token"), ("refresh_token", tokens["refresh_token"].as_str().unwrap())],
            more,
        )
    }

    pub(crate) fn post(&self, endpoint: &str, usual: Fields<'_>, more: Fields<'_>) -> Reply {
        send("POST", &format!("{}/oauth/{endpoint}", self.origin), &[], &self.encode(usual, more))
    }

    #[track_caller]
    pub(crate) fn agent(&self, tokens: &Value) -> Agent {
        let token = tokens["access_token"].as_str().unwrap_or_else(|| panic!("no token in {tokens}"));
        Agent::connect(format!("{}/mcp", self.origin), Era::Modern, token)
    }

    fn encode(&self, usual: Fields<'_>, more: Fields<'_>) -> String {
        let usual = usual
            .iter()
            .copied()
            .chain([("client_id", &*self.id)])
            .filter(|(name, _)| more.iter().all(|(given, _)| given != name));
        form(&usual.chain(more.iter().copied()).filter(|(_, value)| !value.is_empty()).collect::<Vec<_>>())
    }
}
