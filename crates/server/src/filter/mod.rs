//! What is done to a server's words before a model reads them. Scrubbing is the vault's.

mod fields;
mod mask;
mod moderation;
mod wrap;

pub(crate) use fields::{mark_fields, mark_in_schema};
pub(crate) use mask::mask;
pub(crate) use moderation::{Ruling, moderate};
pub use wrap::unwrap_user_content;
pub(crate) use wrap::{FOR_A_DESCRIPTION, FOR_INSTRUCTIONS, Wrapper, without_tag_characters};
