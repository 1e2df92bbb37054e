//! The OAuth 2.1 authorization server that MCP clients sign in to.

mod agents;
mod authorize;
mod client_auth;
mod consent;
mod device;
mod discovery;
mod documents;
mod elevate;
mod fault;
mod params;
mod register;
mod revoke;
mod token;

use http::Method;

pub(crate) use client_auth::Signers;
pub(crate) use consent::approve_client;
pub(crate) use discovery::resource_metadata_url;
pub(crate) use documents::find_client;
pub(crate) use elevate::{elevate, elevation_link, token_to_elevate};

use self::fault::Fault;
use self::params::Params;
use crate::front::Access::{Anyone, Client, SignedIn};
use crate::front::Csrf::{Browser, Cookieless, Login, Safe};
use crate::front::Table;

#[rustfmt::skip]
pub(crate) fn routes(table: Table) -> Table {
    table
        .add(Method::GET, "/.well-known/oauth-protected-resource",           Anyone, Safe, discovery::resource)
        .add(Method::GET, "/.well-known/oauth-protected-resource/{*path}",   Anyone, Safe, discovery::resource)
        .add(Method::GET, "/.well-known/oauth-authorization-server",         Anyone, Safe, discovery::server)
        .add(Method::GET, "/.well-known/oauth-authorization-server/{*path}", Anyone, Safe, discovery::server)
        .add(Method::GET, "/.well-known/jwks.json",                          Anyone, Safe, discovery::keys)
        .add(Method::POST, "/oauth/register",   Anyone,   Cookieless, register::register)
        .add(Method::GET,  "/oauth/authorize",  Anyone,   Safe,       consent::show)
        .add(Method::POST, "/oauth/authorize",  SignedIn, Login,      consent::decide)
        .add(Method::POST, "/oauth/token",      Client,   Cookieless, token::exchange)
        .add(Method::POST, "/oauth/revoke",     Client,   Cookieless, revoke::revoke)
        .add(Method::POST, "/oauth/introspect", Client,   Cookieless, revoke::introspect)
        .add(Method::POST, "/device/authorize", Client,   Cookieless, device::authorize)
        .add(Method::POST, "/device/token",     Client,   Cookieless, token::exchange)
        .add(Method::GET,  "/oauth/elevate",    Anyone,   Safe,       elevate::show)
        .add(Method::POST, "/oauth/elevate",    Anyone,   Browser,    elevate::submit)
}
