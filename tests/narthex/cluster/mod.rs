//! Several nodes on one PostgreSQL.

mod any_node;
mod authority;
mod log;
mod once;
mod running;
