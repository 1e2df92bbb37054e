//! An MCP client over HTTP that sends exactly what a test tells it to.

use super::{Reply, Value, each, json, send};

pub(crate) const MODERN: &str = "2026-07-28";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Era {
    Legacy,
    Modern,
}

#[derive(Clone)]
pub(crate) struct Agent {
    pub(crate) url: String,
    pub(crate) era: Era,
    pub(crate) capabilities: Value,
    /// Sent with every request, in place of any that would be derived from it.
    pub(crate) headers: Vec<(&'static str, String)>,
}

pub(crate) struct Messages(Box<dyn Iterator<Item = Value> + Send>);

impl Era {
    pub(crate) const BOTH: [Self; 2] = [Self::Legacy, Self::Modern];

    pub(crate) fn name(self) -> &'static str {
        if self == Self::Legacy { "legacy" } else { "modern" }
    }
}

impl Agent {
    /// It says that it can answer every kind of question.
    pub(crate) fn connect(url: String, era: Era, token: &str) -> Self {
        let headers = vec![
            ("authorization", format!("Bearer {token}")),
            ("accept", "application/json, text/event-stream".into()),
        ];
        Self { url, era, capabilities: Value::Null, headers }
            .declaring(json!({"elicitation": {}, "sampling": {}, "roots": {}}))
    }

    /// In the legacy era, this starts a new session.
    pub(crate) fn declaring(self, capabilities: Value) -> Self {
        let agent = Self { capabilities, ..self };
        if agent.era == Era::Legacy { agent.initialized_at("2025-11-25").0 } else { agent }
    }

    pub(crate) fn initialized_at(self, revision: &str) -> (Self, Value) {
        let params = json!({"protocolVersion": revision, "capabilities": self.capabilities, "clientInfo": {"name": "tester", "version": "1"}});
        let reply = self.begin("initialize", params);
        let agent = self.with("mcp-session-id", &reply.header("mcp-session-id"));
        (agent, reply.messages().response()["result"].take())
    }

    /// The same client, sending to another node.
    pub(crate) fn at(&self, gateway: &super::Gateway) -> Self {
        Self { url: format!("{}/mcp{}", gateway.url, self.url.split_once("/mcp").unwrap().1), ..self.clone() }
    }

    /// An empty value leaves the header out.
    pub(crate) fn with(&self, name: &'static str, value: &str) -> Self {
        let mut agent = self.clone();
        agent.headers.retain(|(other, _)| *other != name);
        agent.headers.push((name, value.into()));
        agent
    }

    pub(crate) fn http(&self, method: &str, body: &str) -> Reply {
        let headers: Vec<_> =
            self.headers.iter().filter(|(_, value)| !value.is_empty()).map(|(name, value)| (*name, &**value)).collect();
        send(method, &self.url, &headers, body)
    }

    pub(crate) fn post(&self, message: &Value) -> Reply {
        self.http("POST", &message.to_string())
    }

    /// Every request has the id 1, as those of some real clients do.
    pub(crate) fn begin(&self, method: &str, mut params: Value) -> Reply {
        let mut agent = self.clone();
        if self.era == Era::Modern {
            params["_meta"]["io.modelcontextprotocol/protocolVersion"] = MODERN.into();
            params["_meta"]["io.modelcontextprotocol/clientCapabilities"] = self.capabilities.clone();
            params["_meta"]["io.modelcontextprotocol/clientInfo"] = json!({"name": "tester", "version": "1"});
            let name = ["name", "uri", "taskId"].into_iter().find_map(|key| params[key].as_str()).unwrap_or_default();
            let derived = [("mcp-protocol-version", MODERN), ("mcp-method", method), ("mcp-name", name)];
            let unset = derived.into_iter().filter(|(name, _)| self.headers.iter().all(|(set, _)| set != name));
            agent.headers.extend(unset.map(|(name, value)| (name, value.into())));
        }
        agent.post(&json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
    }

    /// The whole response.
    pub(crate) fn request(&self, method: &str, params: Value) -> Value {
        self.begin(method, params).messages().response()
    }

    #[track_caller]
    pub(crate) fn result(&self, method: &str, params: Value) -> Value {
        let mut response = self.request(method, params);
        assert!(response["result"].is_object(), "{response}");
        response["result"].take()
    }

    /// With progress and log messages asked for.
    pub(crate) fn begin_call(&self, tool: &str, arguments: Value) -> Messages {
        let meta = json!({"progressToken": "mine", "io.modelcontextprotocol/logLevel": "info"});
        self.begin("tools/call", json!({"name": tool, "arguments": arguments, "_meta": meta})).messages()
    }

    pub(crate) fn call(&self, tool: &str, arguments: Value) -> Value {
        self.request("tools/call", json!({"name": tool, "arguments": arguments}))
    }

    /// For a tool whose text is JSON.
    #[track_caller]
    pub(crate) fn call_json(&self, tool: &str, arguments: Value) -> Value {
        serde_json::from_str(&text(&self.call(tool, arguments))).unwrap()
    }

    /// Answers each question in the way of its era. Returns the questions, and the response.
    pub(crate) fn converse(&self, tool: &str, arguments: Value, answer: &Value) -> (Vec<Value>, Value) {
        let (mut params, mut questions) = (json!({"name": tool, "arguments": arguments}), Vec::new());
        loop {
            let mut response = Value::Null;
            for message in self.begin("tools/call", params.clone()).messages() {
                match (message.get("method"), message.get("id")) {
                    (Some(_), Some(id)) => {
                        assert_eq!(self.post(&json!({"jsonrpc": "2.0", "id": id, "result": answer})).status, 202);
                        questions.push(message);
                    }
                    (None, _) => response = message,
                    _ => {}
                }
            }
            let Some(asked) = response["result"]["inputRequests"].as_object() else { return (questions, response) };
            questions.extend(asked.values().cloned());
            params["inputResponses"] = asked.keys().map(|key| (key.clone(), answer.clone())).collect();
            params["requestState"] = response["result"]["requestState"].clone();
        }
    }

    #[track_caller]
    pub(crate) fn tools(&self) -> Vec<String> {
        each(&self.result("tools/list", json!({}))["tools"], "name")
    }

    /// The cheapest request that needs a credential.
    pub(crate) fn knock(&self) -> Reply {
        self.begin("tools/list", json!({}))
    }

    /// For changes to the list of tools, and to these resources.
    pub(crate) fn listen(&self, uris: &[&str]) -> Messages {
        if self.era == Era::Legacy {
            uris.iter().for_each(|uri| _ = self.result("resources/subscribe", json!({"uri": uri})));
            return self.http("GET", "").messages();
        }
        let filter = json!({"notifications": {"toolsListChanged": true, "resourceSubscriptions": uris}});
        let mut messages = self.begin("subscriptions/listen", filter.clone()).messages();
        assert_eq!(messages.next().unwrap()["params"]["notifications"], filter["notifications"]);
        messages
    }
}

impl Messages {
    pub(crate) fn new(messages: impl Iterator<Item = Value> + Send + 'static) -> Self {
        Self(Box::new(messages))
    }

    #[track_caller]
    pub(crate) fn response(&mut self) -> Value {
        self.find(|message| message.get("method").is_none()).expect("a response")
    }

    #[track_caller]
    pub(crate) fn until(&mut self, method: &str) -> Value {
        self.find(|message| message["method"] == method).unwrap_or_else(|| panic!("no {method} came"))
    }
}

impl Iterator for Messages {
    type Item = Value;

    fn next(&mut self) -> Option<Value> {
        self.0.next()
    }
}

/// The first block of a tool's result, less the marks around it.
#[track_caller]
pub(crate) fn unwrapped(text: &Value) -> &str {
    narthex_server::unwrap_user_content(text.as_str().unwrap())
}

pub(crate) fn text(response: &Value) -> String {
    let text = response["result"]["content"][0]["text"].as_str().unwrap_or_else(|| panic!("no text in {response}"));
    narthex_server::unwrap_user_content(text).into()
}

#[track_caller]
pub(crate) fn refusal(response: &Value) -> &str {
    assert_eq!(response["result"]["isError"], true, "{response}");
    response["result"]["_meta"]["narthex/refusal"]["code"]
        .as_str()
        .unwrap_or_else(|| panic!("no refusal in {response}"))
}

/// The id of the approval that a call waits for.
#[track_caller]
pub(crate) fn held(response: &Value) -> String {
    assert_eq!(refusal(response), "approval_required", "{response}");
    response["result"]["_meta"]["narthex/refusal"]["approval_id"].as_str().unwrap().into()
}
