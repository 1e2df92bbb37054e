//! A client of `narthex stdio`.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::sync::mpsc;

use super::{Home, Messages, PATIENCE, Process, Value, each, json};

pub(crate) struct Bridge {
    pub(crate) process: Process,
    pub(crate) messages: Messages,
}

impl Bridge {
    pub(crate) fn spawn(home: &Home, args: &[&str]) -> Self {
        let mut command = home.command(&[&["stdio"], args].concat());
        let mut process =
            Process(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
        let (lines, (sender, received)) = (BufReader::new(process.0.stdout.take().unwrap()).lines(), mpsc::channel());
        std::thread::spawn(move || lines.map_while(Result::ok).try_for_each(|line| sender.send(line)));
        let lines = std::iter::from_fn(move || received.recv_timeout(PATIENCE).ok());
        Self { process, messages: Messages::new(lines.map(|line| serde_json::from_str(&line).unwrap())) }
    }

    pub(crate) fn initialized(home: &Home, args: &[&str]) -> Self {
        let mut bridge = Self::spawn(home, args);
        assert_eq!(bridge.initialize("2025-11-25")["protocolVersion"], "2025-11-25");
        bridge
    }

    pub(crate) fn initialize(&mut self, revision: &str) -> Value {
        let params =
            json!({"protocolVersion": revision, "capabilities": {}, "clientInfo": {"name": "editor", "version": "1"}});
        let mut response = self.request("initialize", params);
        self.send(json!({"jsonrpc": "2.0", "method": "notifications/initialized"}));
        response["result"].take()
    }

    pub(crate) fn send(&mut self, line: impl std::fmt::Display) {
        self.process.0.stdin.as_mut().unwrap().write_all(format!("{line}\n").as_bytes()).unwrap();
    }

    pub(crate) fn begin(&mut self, id: u64, method: &str, params: Value) {
        self.send(json!({"jsonrpc": "2.0", "id": id, "method": method, "params": params}));
    }

    pub(crate) fn request(&mut self, method: &str, params: Value) -> Value {
        self.begin(1, method, params);
        self.messages.response()
    }

    pub(crate) fn call(&mut self, tool: &str, arguments: Value) -> Value {
        self.request("tools/call", json!({"name": tool, "arguments": arguments}))
    }

    pub(crate) fn tools(&mut self) -> Vec<String> {
        each(&self.request("tools/list", json!({}))["result"]["tools"], "name")
    }
}
