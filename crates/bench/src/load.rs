//! The load: a fixed number of calls shared between connections, every reply checked.

use std::sync::atomic::{AtomicU64, Ordering};

use tokio::task::JoinSet;

use crate::Result;
use crate::client::{Connection, Target};

/// No id or text repeats within a run, so a stale or misrouted reply cannot pass.
static NEXT_ID: AtomicU64 = AtomicU64::new(1);

pub(crate) async fn run(target: &Target, calls: u32, connections: u32) -> Result<()> {
    let mut callers = JoinSet::new();
    for index in 0..connections {
        let share = calls / connections + u32::from(index < calls % connections);
        callers.spawn(call_repeatedly(target.clone(), share));
    }
    while let Some(outcome) = callers.join_next().await {
        outcome??;
    }
    Ok(())
}

async fn call_repeatedly(target: Target, calls: u32) -> Result<()> {
    let mut connection = Connection::open(target.address).await?;
    for _ in 0..calls {
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        let text = format!("hello from call number {id}");
        connection.call(&target, id, &text).await?.check(id, &text)?;
    }
    Ok(())
}
