//! What grants have read, what servers have said of their tools, and what commands may do for a while.

use std::sync::Arc;
use std::time::SystemTime;

use crate::table::table;

table! { FactRow in "facts" by 2 {
    grant_id: Arc<str>,
    id: String,
    fact: String,
    noted_at: SystemTime,
}}

table! { PinRow in "pins" by 3 {
    server: Arc<str>,
    kind: String,
    id: String,
    definition: String,
    effect: Option<String>,
}}

table! { AllowanceRow in "allowances" by 1 {
    id: String,
    command: String,
    pattern: String,
    effect: Option<String>,
    added_by: Arc<str>,
    expires_at: SystemTime,
}}
