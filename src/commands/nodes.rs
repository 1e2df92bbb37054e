//! `nodes`.

use narthex_server::model::Node;

use super::connect;
use crate::args::Options;
use crate::failure::Failure;

pub(super) async fn list(options: &Options) -> Result<(), Failure> {
    let nodes: Vec<Node> = connect(options).await?.get("nodes").await?;
    let alone = "This home is on SQLite, so its server is alone. `narthex migrate --to URL` moves it to PostgreSQL.";
    options.show_list(&nodes, alone, ["ID", "HOST", "VERSION", "CONFIG", "STATE", "LAST SEEN"], |node| {
        let state = if node.silent {
            "silent"
        } else if node.sealed {
            "sealed"
        } else {
            "serving"
        };
        let remarks =
            [(node.steward, ", steward"), (node.this, ", this one")].into_iter().filter(|it| it.0).map(|it| it.1);
        let state = [state].into_iter().chain(remarks).collect();
        [node.id.clone(), node.host.clone(), node.version.clone(), node.config.clone(), state, node.seen_at.clone()]
    })
}

/// How the others differ from the node that answered.
pub(super) fn troubles(nodes: &[Node]) -> Vec<String> {
    let Some(this) = nodes.iter().find(|node| node.this) else { return Vec::new() };
    let of_node = |node: &Node| {
        let troubles = match node.silent {
            true => vec![format!("has not been heard of since {}", node.seen_at)],
            false => [
                (
                    node.config != this.config,
                    "has another config than this one; make the files the same, and reload".into(),
                ),
                (node.version != this.version, format!("runs version {}, and this one {}", node.version, this.version)),
                (node.sealed, "is sealed; run `narthex unseal` there".into()),
            ]
            .into_iter()
            .filter_map(|(holds, trouble)| holds.then_some(trouble))
            .collect(),
        };
        troubles.into_iter().map(|trouble| format!("{} on {} {trouble}", node.id, node.host)).collect::<Vec<_>>()
    };
    nodes.iter().filter(|node| !node.this).flat_map(of_node).collect()
}
