//! A statement that is put together from parts. Each `?` stands for a value, which is always bound.

use sqlx::any::AnyArguments;
use sqlx::query::Query;
use sqlx::{Any, AssertSqlSafe};

use crate::column::Value;

#[must_use]
pub(crate) struct Sql {
    text: String,
    values: Vec<Value>,
}

impl Sql {
    pub(crate) fn new(text: &str, values: impl IntoIterator<Item = Value>) -> Self {
        Self { text: String::new(), values: Vec::new() }.then(text, values)
    }

    pub(crate) fn then(mut self, text: &str, values: impl IntoIterator<Item = Value>) -> Self {
        let mut parts = text.split('?');
        self.text.extend([" "].into_iter().chain(parts.next()));
        self.text.extend(parts.zip(self.values.len() + 1..).map(|(part, position)| format!("${position}{part}")));
        self.values.extend(values);
        self
    }

    pub(crate) fn query(self) -> Query<'static, Any, AnyArguments> {
        self.values.into_iter().fold(sqlx::query(AssertSqlSafe(self.text)), |query, value| match value {
            Value::Text(text) => query.bind(text),
            Value::Integer(number) => query.bind(number),
            Value::Bytes(bytes) => query.bind(bytes),
        })
    }
}

pub(crate) fn text(value: &str) -> Value {
    Value::Text(Some(value.into()))
}

pub(crate) fn number(value: impl TryInto<i64>) -> Value {
    Value::Integer(Some(value.try_into().unwrap_or(i64::MAX)))
}
