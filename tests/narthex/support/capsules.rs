//! The capsule `team`, and agents in it.

use super::{Agent, Era, Gateway, Home, Value, each, json};

impl Home {
    /// Serves it, with the user `owner` as its only member.
    pub(crate) fn with_team(self, config: &str) -> Gateway {
        self.configure(&format!("approvals.wait = '0s'\n{config}"));
        let gateway = self.gateway();
        gateway.ok(&["capsule", "add", "team"]);
        gateway
    }
}

impl Gateway {
    /// The token of a new user with this role in it. `more` goes to `capsule grant`.
    pub(crate) fn member_token(&self, user: &str, role: &str, more: &[&str]) -> String {
        self.ok(&["user", "add", user, "--role", "editor"]);
        self.ok(&[&["capsule", "grant", "team", "--user", user, "--role", role], more].concat());
        self.new_token(&["--user", user])
    }

    pub(crate) fn member(&self, user: &str, role: &str, more: &[&str]) -> Agent {
        self.in_capsules(&self.member_token(user, role, more))
    }

    pub(crate) fn in_capsules(&self, token: &str) -> Agent {
        self.agent_at("/mcp/capsules", Era::Modern, token)
    }
}

impl Agent {
    /// The structured result of a call that succeeds.
    #[track_caller]
    pub(crate) fn data(&self, tool: &str, arguments: Value) -> Value {
        let mut response = self.call(tool, arguments);
        assert!(response["result"].is_object() && response["result"]["isError"] != true, "{response}");
        response["result"]["structuredContent"].take()
    }

    #[track_caller]
    pub(crate) fn put(&self, uri: &str, content: &str) -> Value {
        self.data("write", json!({"uri": uri, "content": content}))
    }

    pub(crate) fn try_put(&self, uri: &str, content: &str) -> Value {
        self.call("write", json!({"uri": uri, "content": content}))
    }

    #[track_caller]
    pub(crate) fn content(&self, uri: &str) -> Value {
        self.data("read", json!({"uri": uri}))["content"].take()
    }

    #[track_caller]
    pub(crate) fn uris(&self) -> Vec<String> {
        each(&self.data("list", json!({}))["entries"], "uri")
    }
}
