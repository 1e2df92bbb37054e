//! W3C trace context, which a client sends in headers or in `_meta`. It is passed on as it is, in both.

use http::{HeaderMap, HeaderName, HeaderValue};
use narthex_json::Object;

pub const PARENT: &str = "traceparent";
pub const STATE: &str = "tracestate";
const MAX_STATE: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    parent: String,
    state: Option<String>,
}

impl Trace {
    /// `None` unless there is a valid one. That in `_meta` is the request's own, and comes first.
    pub fn of(headers: &HeaderMap, params: &Object) -> Option<Self> {
        let meta = params.get("_meta").filter(|meta| meta.text().contains(PARENT)).and_then(|meta| meta.as_object());
        let in_meta = meta.and_then(|meta| Self::new(&meta.str(PARENT)?, meta.str(STATE).as_deref()));
        in_meta.or_else(|| {
            let parent = headers.get(PARENT)?.to_str().ok()?;
            let states: Vec<_> = headers.get_all(STATE).iter().filter_map(|state| state.to_str().ok()).collect();
            Self::new(parent, (!states.is_empty()).then(|| states.join(",")).as_deref())
        })
    }

    fn new(parent: &str, state: Option<&str>) -> Option<Self> {
        let is_hex = |part: &str, length| {
            part.len() == length && part.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
        };
        let is_id = |part: &str, length| is_hex(part, length) && part.bytes().any(|byte| byte != b'0');
        let parts: Vec<_> = parent.splitn(5, '-').collect();
        let [version, trace, span, flags, later @ ..] = parts.as_slice() else { return None };
        let is_valid = is_hex(version, 2)
            && *version != "ff"
            && (later.is_empty() || *version != "00")
            && is_id(trace, 32)
            && is_id(span, 16)
            && is_hex(flags, 2);
        let state =
            state.filter(|state| state.len() <= MAX_STATE && state.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
        is_valid.then(|| Self { parent: format!("00-{trace}-{span}-{flags}"), state: state.map(Into::into) })
    }

    pub fn id(&self) -> &str {
        self.parent.split('-').nth(1).unwrap_or_default()
    }

    pub fn pass_on(&self, headers: &mut HeaderMap, params: &mut Object) {
        let mut meta = params.object("_meta").unwrap_or_default();
        for (name, value) in [(PARENT, &self.parent)].into_iter().chain(self.state.iter().map(|state| (STATE, state))) {
            meta.set(name, &**value);
            headers.extend(HeaderValue::from_str(value).map(|value| (HeaderName::from_static(name), value)));
        }
        params.set("_meta", meta);
    }
}
