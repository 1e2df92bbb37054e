//! The commands about the audit log.

use std::path::PathBuf;

use clap::{Subcommand, ValueEnum};

#[derive(Subcommand)]
pub(crate) enum AuditCommand {
    /// List records, oldest first
    List(AuditList),
    /// Print the org's log with its checkpoints, for `audit verify FILE`
    Export {
        #[arg(long, value_enum, default_value = "jsonl")]
        format: ExportFormat,
    },
    /// Check the log, an export or a proof, and name the first bad record
    Verify(Verify),
    /// Sign the log as it is now, send that to the anchors, and print it
    Checkpoint,
    /// Print a proof of one record that shows no other
    Prove { seq: u64 },
    /// Print the public key that verifies the org's exports
    Key,
    /// Show the last checkpoint, and how far each anchor and stream has come
    Status,
}

#[derive(clap::Args)]
pub(crate) struct AuditList {
    #[arg(long, value_enum, default_value = "table")]
    pub(crate) format: AuditFormat,
    /// Only the latest N [default: 50 in a table, otherwise all]
    #[arg(long, value_name = "N")]
    pub(crate) limit: Option<u32>,
    /// Only those after this sequence number
    #[arg(long, value_name = "SEQ")]
    pub(crate) after: Option<u64>,
}

#[derive(clap::Args)]
pub(crate) struct Verify {
    /// An export or a proof, or `-` for stdin. It needs no server [default: the server's own log]
    pub(crate) file: Option<PathBuf>,
    /// What `audit key` printed, or a file that holds it
    #[arg(long, visible_alias = "public-key")]
    pub(crate) key: Option<String>,
    /// Checkpoints that were kept elsewhere: a file, or a git anchor's directory; repeat for more
    #[arg(long, value_name = "PATH")]
    pub(crate) anchor: Vec<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum AuditFormat {
    Table,
    Line,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum ExportFormat {
    Jsonl,
    /// For a spreadsheet. It cannot be verified
    Csv,
}
