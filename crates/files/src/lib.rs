//! Reads text files as people save them, and replaces files atomically.

mod atomic;
pub mod dotenv;
mod encoding;
mod folder;

pub use atomic::{WriteError, write_atomically};
pub use encoding::{EncodingError, decode};
pub use folder::{Folder, Listing};
