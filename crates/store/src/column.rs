//! How a field is kept: as text, an integer or bytes, the three types that both databases share.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use sqlx::any::AnyRow;
use sqlx::{Error, Row};

/// A null has a type too, or PostgreSQL would refuse it.
pub enum Value {
    Text(Option<String>),
    Integer(Option<i64>),
    Bytes(Option<Vec<u8>>),
}

pub(crate) trait Column: Sized {
    fn value(&self) -> Value;
    fn read(row: &AnyRow, name: &str) -> sqlx::Result<Self>;
}

macro_rules! kept_as {
    ($variant:ident, $kept:ty: $($field:ty, $to:expr, $from:expr;)+) => {$(
        impl Column for Option<$field> {
            fn value(&self) -> Value {
                Value::$variant(self.clone().map($to))
            }

            fn read(row: &AnyRow, name: &str) -> sqlx::Result<Self> {
                row.try_get::<Option<$kept>, _>(name)?.map(|kept| $from(kept).ok_or_else(|| unreadable(name))).transpose()
            }
        }

        impl Column for $field {
            fn value(&self) -> Value {
                Some(self.clone()).value()
            }

            fn read(row: &AnyRow, name: &str) -> sqlx::Result<Self> {
                Option::<Self>::read(row, name)?.ok_or_else(|| unreadable(name))
            }
        }
    )+};
}

kept_as! { Text, String:
    String, std::convert::identity, Some;
    Arc<str>, |text| text.to_string(), |text| Some(Arc::from(text));
}

kept_as! { Integer, i64:
    u64, |number| number.try_into().unwrap_or(i64::MAX), |number| u64::try_from(number).ok();
    bool, i64::from, |number| Some(number != 0);
    SystemTime, to_millis, |millis| Some(from_millis(millis));
}

kept_as! { Bytes, Vec<u8>:
    Vec<u8>, std::convert::identity, Some;
    [u8; 32], Vec::from, |bytes| <[u8; 32]>::try_from(bytes).ok();
}

fn unreadable(column: &str) -> Error {
    Error::Decode(format!("the column {column} holds a value that this release cannot read").into())
}

/// Unix milliseconds, as the store keeps time.
pub fn to_millis(time: SystemTime) -> i64 {
    i64::try_from(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis()).unwrap_or(i64::MAX)
}

pub fn from_millis(millis: i64) -> SystemTime {
    UNIX_EPOCH + Duration::from_millis(millis.try_into().unwrap_or_default())
}
