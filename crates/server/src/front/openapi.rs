//! `/v1/openapi.json`. It is made from the route table and from the handlers' signatures, so it cannot fall behind them.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use axum::Json;
use axum::extract::{Path, Query};
use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};

use super::{Access, Principal, Problem, Route, Visitor};
use crate::api::{Download, Input};
use crate::model::{CSRF_HEADER, ORG_HEADER};

const JSON: &str = "application/json";
const BYTES: &str = "application/octet-stream";

pub(super) type Describe = fn(&mut Operation<'_>);

pub(crate) struct Operation<'a> {
    /// What is given has named schemas. What is taken is written out, since its optional members differ.
    given: &'a mut SchemaGenerator,
    taken: &'a mut SchemaGenerator,
    members: Map<String, Value>,
    parameters: Vec<Value>,
    path_schema: Value,
}

/// A handler.
pub(crate) trait Described<Arguments> {
    fn describe(operation: &mut Operation<'_>);
}

/// One of its arguments, or its result.
pub(crate) trait Part {
    fn describe(_: &mut Operation<'_>) {}
}

pub(super) async fn serve() -> Json<&'static Option<Box<RawValue>>> {
    static DOCUMENT: LazyLock<Option<Box<RawValue>>> =
        LazyLock::new(|| serde_json::value::to_raw_value(&document()).ok());
    Json(&DOCUMENT)
}

fn document() -> Value {
    let settings = SchemaSettings::draft2020_12()
        .with(|it| (it.definitions_path, it.meta_schema) = ("/components/schemas".into(), None));
    let (mut given, mut taken) = (
        settings.clone().for_serialize().into_generator(),
        settings.with(|it| it.inline_subschemas = true).into_generator(),
    );
    let mut paths = BTreeMap::<String, Map<String, Value>>::new();
    for (route, describe) in super::routed::table().operations {
        let mut operation = Operation {
            given: &mut given,
            taken: &mut taken,
            members: Map::new(),
            parameters: Vec::new(),
            path_schema: json!({"type": "string"}),
        };
        describe(&mut operation);
        paths
            .entry(route.path.replace('*', ""))
            .or_default()
            .insert(route.method.as_str().to_lowercase(), operation.finish(&route));
    }
    let text = json!({"type": "string"});
    let problem = json!({"type": "object", "required": ["status", "code", "detail"], "properties": {"title": text, "status": {"type": "integer"}, "code": text, "detail": text}});
    let mut schemas = given.take_definitions(true);
    schemas.insert("Problem".into(), problem);
    json!({
        "openapi": "3.1.0",
        "info": {"title": "Narthex", "version": env!("CARGO_PKG_VERSION"), "description": format!("An operator names another org in the header {ORG_HEADER}.")},
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer", "description": "From `narthex token create --admin`."},
                "login": {"type": "apiKey", "in": "cookie", "name": "narthex_login", "description": format!("With {CSRF_HEADER} on each change. Over HTTPS its name begins with __Host-.")},
            },
        },
    })
}

impl Operation<'_> {
    fn finish(mut self, Route { method, path, access, .. }: &Route) -> Value {
        let variables = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
        let variables = variables.map(|name| json!({"name": name.trim_start_matches('*'), "in": "path", "required": true, "schema": self.path_schema}));
        let (needs, security) = match access {
            Access::Api(rank) => (
                format!("Needs the rank {}.", format!("{rank:?}").to_lowercase()),
                json!([{"token": []}, {"login": []}]),
            ),
            Access::Socket => ("Served over the control socket only.".into(), json!([])),
            _ => ("Needs no management credential.".into(), json!([])),
        };
        let words: Vec<_> =
            path.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).skip(1).collect();
        let about = [
            ("operationId", json!(format!("{}_{}", method.as_str().to_lowercase(), words.join("_")))),
            ("tags", json!([words.first()])),
            ("description", json!(needs)),
            ("security", security),
            ("parameters", variables.chain(self.parameters).collect()),
        ];
        self.members.extend(about.map(|(name, value)| (name.into(), value)));
        self.members.into()
    }

    fn takes(&mut self, kind: &str, schema: Value) {
        self.members.insert("requestBody".into(), json!({"required": true, "content": {kind: {"schema": schema}}}));
    }

    fn gives(&mut self, statuses: &[&str], content: &Value) {
        let problem = json!({"description": "An RFC 9457 problem.", "content": {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}}});
        let successes = statuses.iter().map(|status| (*status, json!({"description": "Done.", "content": content})));
        self.members.insert("responses".into(), successes.chain([("default", problem)]).collect());
    }

    fn gives_json<T: JsonSchema>(&mut self, statuses: &[&str]) {
        let schema = self.given.subschema_for::<T>();
        self.gives(statuses, &json!({JSON: {"schema": schema}}));
    }

    fn queries(&mut self, schema: &Value) {
        let is_required = |name: &str| {
            schema.get("required").and_then(Value::as_array).is_some_and(|names| names.contains(&json!(name)))
        };
        let members = schema.get("properties").and_then(Value::as_object).into_iter().flatten();
        self.parameters.extend(members.map(
            |(name, schema)| json!({"name": name, "in": "query", "required": is_required(name), "schema": schema}),
        ));
    }
}

macro_rules! described {
    ($(($($argument:ident),*))+) => {$(
        impl<F: FnOnce($($argument),*) -> Answer, Answer: Future<Output: Part>, $($argument: Part),*> Described<($($argument,)*)> for F {
            fn describe(operation: &mut Operation<'_>) {
                $($argument::describe(operation);)*
                Answer::Output::describe(operation);
            }
        }
    )+};
}

described!(()(A)(A, B)(A, B, C)(A, B, C, D));

macro_rules! parts {
    ($($(<$generic:ident>)? for $kind:ty: |$operation:ident| $body:expr;)+) => {$(
        impl$(<$generic: JsonSchema>)? Part for $kind {
            fn describe($operation: &mut Operation<'_>) {
                $body
            }
        }
    )+};
}

parts! {
    for Path<u64>: |it| it.path_schema = json!({"type": "integer", "minimum": 0});
    <T> for Query<T>: |it| { let schema = it.taken.subschema_for::<T>(); it.queries(schema.as_value()) };
    <T> for Input<T>: |it| { let schema = it.taken.subschema_for::<T>(); it.takes(JSON, schema.into()) };
    for Bytes: |it| it.takes(BYTES, json!({"type": "string", "format": "binary"}));
    <T> for Json<T>: |it| it.gives_json::<T>(&["200"]);
    <T> for (HeaderMap, Json<T>): |it| it.gives_json::<T>(&["200"]);
    <T> for (StatusCode, Json<T>): |it| it.gives_json::<T>(&["200", "201"]);
    for Vec<u8>: |it| it.gives(&["200"], &json!({BYTES: {}}));
    for Download: |it| it.gives(&["200"], &json!({"application/x-ndjson": {}, "text/csv": {}, "application/octet-stream": {}}));
    for (): |it| it.gives(&["200"], &json!({}));
}

impl Part for Principal {}
impl Part for Visitor {}
impl Part for Path<String> {}
impl Part for Path<(String, String)> {}

impl<T: Part> Part for Result<T, Problem> {
    fn describe(operation: &mut Operation<'_>) {
        T::describe(operation);
    }
}
