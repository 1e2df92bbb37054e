//! HTTP requests that pass the credential proxy.

mod target;

use narthex_json::{Json, Object};

pub use target::{CleanPath, Site, SitePattern};

use self::target::PathPattern;
use crate::{Effect, Flow, Label, Mode, Orgs, Sensitivity, ServerRules, ToolRules};

/// What policies and features call the proxy. No configured server can have this name.
const SERVER: &str = "narthex:proxy";

/// The requests that a secret may go with, and what they do.
pub struct Reach {
    sites: Vec<SitePattern>,
    methods: Vec<String>,
    paths: Vec<PathPattern>,
    labels: Vec<(Option<String>, PathPattern, Effect)>,
}

pub struct HttpRequest<'a> {
    pub site: &'a Site,
    pub method: &'a str,
    /// As it was sent.
    pub path: &'a str,
    pub clean_path: &'a CleanPath,
    pub query: Option<&'a str>,
}

/// A request as the gate is to see it.
pub struct Proxied {
    pub server: ServerRules,
    pub label: Label,
    pub arguments: Json,
    /// With its host as a known destination.
    pub flow: Flow,
}

impl Reach {
    /// Each of `effects` is `[METHOD[ PATH]=]EFFECT`, where the method may be `*`.
    pub fn parse(hosts: &[String], methods: &[String], paths: &[String], effects: &[String]) -> Result<Self, String> {
        let label = |text: &String| {
            let (when, effect) = text.rsplit_once('=').unwrap_or(("*", text));
            let (method, path) = when.split_once(' ').unwrap_or((when, "/"));
            let rule = || format!("{text:?} is not an effect such as read, POST=write or \"POST /v1/search=fetch\"");
            let method = (method != "*").then(|| parse_method(method)).transpose()?;
            Ok::<_, String>((method, PathPattern::parse(path)?, Effect::parse(effect).ok_or_else(rule)?))
        };
        Ok(Self {
            sites: hosts.iter().cloned().map(SitePattern::try_from).collect::<Result<_, _>>()?,
            methods: methods.iter().map(|method| parse_method(method)).collect::<Result<_, _>>()?,
            paths: paths.iter().map(|path| PathPattern::parse(path)).collect::<Result<_, _>>()?,
            labels: effects.iter().map(label).collect::<Result<_, _>>()?,
        })
    }

    pub fn has_site(&self, site: &Site) -> bool {
        self.sites.iter().any(|pattern| pattern.matches(site))
    }

    pub fn admits(&self, request: &HttpRequest<'_>) -> bool {
        self.has_site(request.site)
            && (self.methods.is_empty() || self.methods.iter().any(|method| method == request.method))
            && (self.paths.is_empty() || self.paths.iter().any(|path| path.matches(request.clean_path)))
    }

    /// The first label that matches counts, unless a graver one before it may match too.
    pub fn effect(&self, request: &HttpRequest<'_>) -> Effect {
        let mut gravest = None;
        for (_, path, effect) in
            self.labels.iter().filter(|(method, ..)| method.as_ref().is_none_or(|only| only == request.method))
        {
            if path.matches(request.clean_path) {
                return Effect::gravest(*effect, gravest);
            }
            gravest = path.may_match(request.clean_path).then(|| Effect::gravest(*effect, gravest)).or(gravest);
        }
        Effect::gravest(request.usual_effect(), gravest)
    }
}

impl HttpRequest<'_> {
    pub fn usual_effect(&self) -> Effect {
        match self.method {
            "GET" | "HEAD" | "OPTIONS" => Effect::Fetch,
            "DELETE" => Effect::Destroy,
            _ => Effect::Send,
        }
    }

    /// `is_private` if outsiders cannot read what is at the host. `mode` takes the place of the org's.
    pub fn for_gate(&self, effect: Effect, is_private: bool, flow: &Flow, mode: Option<Mode>) -> Proxied {
        let arguments =
            Object::new().with("method", self.method).with("url", &*format!("https://{}{}", self.site, self.path));
        let arguments = self.query.into_iter().fold(arguments, |arguments, query| arguments.with("query", query));
        let (host, returns) =
            (self.site.to_string(), if is_private { Sensitivity::Private } else { Sensitivity::Public });
        let tools = [(host.clone(), ToolRules::towards_url(effect, returns))].into();
        let server =
            ServerRules { name: SERVER.into(), orgs: Orgs::all(), flow: mode, tools, ..ServerRules::default() };
        Proxied {
            label: server.label_tool(&host, None),
            server,
            arguments: arguments.into(),
            flow: flow.knowing(&host, is_private),
        }
    }
}

fn parse_method(text: &str) -> Result<String, String> {
    let is_method = !text.is_empty() && text.chars().all(|c| c.is_ascii_alphabetic());
    is_method.then(|| text.to_ascii_uppercase()).ok_or(format!("{text:?} is not a method such as GET"))
}
