//! The manual, held to the product.

mod examples;
mod page;
mod reader;
mod references;
mod walks;
