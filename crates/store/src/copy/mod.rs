//! A whole database as lines of JSON, which either kind of database can be filled from. A line is a table's name, or
//! an array of one row's values in the order of its columns, with bytes in base64.

mod loading;
mod snapshot;

use sqlx::AnyConnection;

pub use self::loading::Loading;
pub use self::snapshot::Snapshot;
use crate::{Result, migrate};

/// These are about the nodes that are running.
const NOT_COPIED: [&str; 3] = ["feed", "nodes", "mailboxes"];

#[derive(Clone, Copy)]
enum Kind {
    Text,
    Integer,
    Bytes,
}

fn tables() -> impl Iterator<Item = &'static str> {
    migrate::tables().filter(|table| !NOT_COPIED.contains(table))
}

async fn columns(connection: &mut AnyConnection, is_postgres: bool, table: &str) -> Result<Vec<Kind>> {
    let sql = match is_postgres {
        true => {
            "SELECT format_type(atttypid, NULL) FROM pg_attribute
             WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum"
        }
        false => "SELECT lower(type) FROM pragma_table_info($1) ORDER BY cid",
    };
    let kind = |name: String| match &*name {
        "bigint" => Kind::Integer,
        "blob" | "bytea" => Kind::Bytes,
        _ => Kind::Text,
    };
    Ok(sqlx::query_scalar(sql).bind(table).fetch_all(connection).await?.into_iter().map(kind).collect())
}
