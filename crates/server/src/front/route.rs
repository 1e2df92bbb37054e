//! The only way to add a route. Each one declares who may use it and what protects it from other
//! sites, and [`guard`](super::guard) enforces both before its handler runs.

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::handler::Handler;
use axum::middleware::from_fn;
use axum::routing::{MethodFilter, MethodRouter, on};
use http::{Method, StatusCode};

use super::openapi::{self, Described};
use super::{Problem, guard};

const MAX_BODY: usize = 2 << 20;
const MAX_ENTRIES: usize = 16 << 20;
/// For whatever a stranger can reach.
pub(super) const MAX_FORM: usize = 64 << 10;

#[derive(Clone, Debug)]
pub struct Route {
    pub method: Method,
    pub path: &'static str,
    pub access: Access,
    pub csrf: Csrf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Anyone,
    /// An OAuth client, a daemon or an enrolling agent, whose credential is of a kind of its own. The handler checks it.
    Client,
    /// An agent's token, or the socket.
    Agent,
    /// A page, for a browser that is signed in.
    SignedIn,
    /// A management token, a login or the socket, of at least this rank.
    Api(Rank),
    /// The socket alone.
    Socket,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    /// Manages only what is their own.
    Person,
    Admin,
    Owner,
    /// Runs the server, and so every org: the socket, or an owner of the org `default`.
    Operator,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Csrf {
    /// It changes nothing that a cookie authorises.
    Safe,
    /// It reads no cookie.
    Cookieless,
    /// With the login cookie, it needs the token that is bound to that login.
    Login,
    /// It comes before any login, and needs the token that is bound to this browser.
    Browser,
}

#[derive(Default)]
pub(crate) struct Table {
    router: Router,
    pub(super) routes: Vec<Route>,
    pub(super) operations: Vec<(Route, openapi::Describe)>,
}

impl Table {
    pub(crate) fn add<H: Handler<T, ()>, T: 'static>(
        self,
        method: Method,
        path: &'static str,
        access: Access,
        csrf: Csrf,
        handler: H,
    ) -> Self {
        let limit = match access {
            Access::Api(_) if path.ends_with("/entry") || path.ends_with("/entries") => MAX_ENTRIES,
            Access::Api(_) => MAX_BODY,
            // `~/.claude.json` holds a history beside its servers.
            Access::Socket => 128 << 20,
            _ => MAX_FORM,
        };
        let filter = MethodFilter::try_from(method.clone()).unwrap_or(MethodFilter::TRACE);
        // On the erased handler, so that the layers are compiled once and not for each route.
        let guarded = guard(on(filter, handler), access, csrf, limit);
        #[expect(clippy::disallowed_methods, reason = "this is the one place")]
        let router = self.router.route(path, guarded);
        Self { router, ..self }.declare(method, path, access, csrf)
    }

    /// For `/v1`. Its handler's own types say what it takes and gives.
    pub(crate) fn api<H: Handler<T, ()> + Described<A>, T: 'static, A>(
        mut self,
        method: Method,
        path: &'static str,
        access: Access,
        csrf: Csrf,
        handler: H,
    ) -> Self {
        self.operations.push((Route { method: method.clone(), path, access, csrf }, H::describe));
        self.add(method, path, access, csrf, handler)
    }

    /// For a route that is served ahead of the router, which it is too hot for.
    pub(crate) fn declare(mut self, method: Method, path: &'static str, access: Access, csrf: Csrf) -> Self {
        self.routes.push(Route { method, path, access, csrf });
        self
    }

    pub(super) fn into_router(self) -> Router {
        let wrong_method = "That route does not take that method.";
        self.router
            .fallback(async || Problem::not_found("There is nothing here. MCP is served at /mcp."))
            .method_not_allowed_fallback(async move || {
                Problem::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", wrong_method)
            })
    }
}

fn guard(route: MethodRouter, access: Access, csrf: Csrf, limit: usize) -> MethodRouter {
    let admit = from_fn(move |request, next| guard::admit(access, csrf, request, next));
    route.route_layer(admit).route_layer(DefaultBodyLimit::max(limit))
}
