//! Carries out a call that the gate has allowed, and makes its result.

use narthex_config::{Commands, Job};
use narthex_gate::{Evaluation, Invocation, Plan};
use narthex_json::Json;
use narthex_mcp::meta;
use narthex_upstream::{Captured, Progress};
use narthex_vault::Stream;
use narthex_vault::sensitive::redact_text;
use serde::Serialize;
use serde_json::{Value, json};

use crate::backend::State;

/// Kept beyond the cap until the output is redacted, so that nothing is missed for being cut in two.
const MARGIN: usize = 64 * 1024;
const MAX_TOKEN: usize = 4096;

/// How Python, Node.js, PHP, Ruby and shells say that they could not parse. Used if there is no `check`.
const PARSE_ERRORS: [&str; 5] = ["SyntaxError", "IndentationError", "TabError", "Parse error", "yntax error"];

pub(super) struct Jobs<'a> {
    pub(super) state: &'a State,
    pub(super) commands: &'a Commands,
    pub(super) progress: &'a Progress,
}

#[derive(Serialize)]
struct Report {
    status: Status,
    exit_code: Option<i32>,
    stdout: String,
    stderr: String,
    duration_ms: u128,
    truncated: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Status {
    Ok,
    ParseError,
    RuntimeError,
    Timeout,
}

impl Jobs<'_> {
    pub(super) async fn call(&self, tool: &str, arguments: &Json) -> Value {
        let result = match tool {
            narthex_gate::Commands::EXEC => self.exec(arguments).await,
            _ => self.run(arguments).await,
        };
        result.unwrap_or_else(|why| {
            let text = format!("Narthex could not run it: {}.", self.state.keyring.values().sanitise(&why));
            let refusal = json!({meta::REFUSAL: {"code": "upstream_unavailable"}});
            json!({"content": [{"type": "text", "text": text}], "isError": true, "_meta": refusal})
        })
    }

    async fn run(&self, arguments: &Json) -> Result<Value, String> {
        let Invocation { command, args } = arguments.decode().map_err(|error| error.to_string())?;
        let job = self.commands.run.get(&command).ok_or("there is no such command")?;
        let report = self.finish(&command, job, args, "").await?;
        Ok(result(&report.as_on_a_terminal(), &json!(report), report.status != Status::Ok))
    }

    async fn exec(&self, arguments: &Json) -> Result<Value, String> {
        let call: Evaluation = arguments.decode().map_err(|error| error.to_string())?;
        let (rules, interpreter) =
            self.commands.rules.exec.as_ref().zip(self.commands.interpreter.as_ref()).ok_or("exec is off")?;
        let checked = match &self.commands.check {
            Some(check) => Some(self.finish("exec", check, Vec::new(), &call.code).await?.unparsed_if(true)),
            None => None,
        };
        let report = match (rules.plan(&call), checked) {
            (Plan::Refuse(why), _) => return Err(why),
            (Plan::DryRun, checked) => {
                let destructive = rules.destructive_words(&call.code);
                let needs = [("confirm", true), ("dangerous", !destructive.is_empty()), ("approval", rules.ask)];
                let data = json!({
                    "status": "dry_run",
                    "code": call.code,
                    "syntax": checked.as_ref().map_or(json!("unchecked"), |report| json!(report.status)),
                    "syntax_output": checked.map(|report| report.stdout + &report.stderr),
                    "destructive": destructive,
                    "requires": needs.iter().filter(|(_, is_needed)| *is_needed).map(|(what, _)| what).collect::<Vec<_>>(),
                });
                return Ok(result(&data.to_string(), &data, false));
            }
            (Plan::Run, Some(failed)) if failed.status != Status::Ok => failed,
            (Plan::Run, checked) => {
                let report = self.finish("exec", interpreter, Vec::new(), &call.code).await?;
                let says_so = checked.is_none() && report.tells_of_a_parse_error();
                report.unparsed_if(says_so)
            }
        };
        let data = json!(report);
        Ok(result(&data.to_string(), &data, report.status != Status::Ok))
    }

    async fn finish(&self, name: &str, job: &Job, args: Vec<String>, input: &str) -> Result<Report, String> {
        let mut program = self.state.program(&format!("commands.{name}"), &job.program)?;
        program.args.extend(args);
        let running = narthex_upstream::run(&program, input, job.timeout, job.max_output + MARGIN, self.progress);
        let finished = running.await.map_err(|error| error.to_string())?;
        let [(stdout, out_is_cut), (stderr, err_is_cut)] =
            [finished.stdout, finished.stderr].map(|output| self.redact(&output, job.max_output));
        let status = match finished.exit_code {
            None => Status::Timeout,
            Some(0) => Status::Ok,
            Some(_) => Status::RuntimeError,
        };
        let (duration_ms, truncated) = (finished.duration.as_millis(), out_is_cut || err_is_cut);
        Ok(Report { status, exit_code: finished.exit_code, stdout, stderr, duration_ms, truncated })
    }

    /// Also says whether anything was cut.
    fn redact(&self, output: &Captured, cap: usize) -> (String, bool) {
        let (values, mut stream) = (self.state.keyring.values(), Stream::default());
        let mut scrubbed = stream.push(&values.scrubber, &output.bytes);
        if output.is_cut {
            // The last word may be half of a token. The stream has kept back any half of a stored value.
            let last_word =
                scrubbed.iter().rev().take(MAX_TOKEN).take_while(|byte| !byte.is_ascii_whitespace()).count();
            scrubbed.truncate(scrubbed.len() - last_word);
        } else {
            scrubbed.extend(stream.finish(&values.scrubber));
        }
        let mut text = redact_text(&String::from_utf8_lossy(&scrubbed)).into_owned();
        let whole = text.len();
        text.truncate(text.floor_char_boundary(cap));
        let is_cut = output.is_cut || text.len() < whole;
        (text, is_cut)
    }
}

impl Report {
    fn unparsed_if(self, is_so: bool) -> Self {
        Self {
            status: if is_so && self.status == Status::RuntimeError { Status::ParseError } else { self.status },
            ..self
        }
    }

    /// Python shows a traceback only for code that has begun to run.
    fn tells_of_a_parse_error(&self) -> bool {
        let tells = |text: &str| PARSE_ERRORS.iter().any(|words| text.contains(words));
        let output = if self.stderr.is_empty() { &self.stdout } else { &self.stderr };
        tells(output) && !output.contains("Traceback") && (self.stdout.is_empty() || tells(&self.stdout))
    }

    fn as_on_a_terminal(&self) -> String {
        let ending = match self.exit_code {
            None => "[timed out]".into(),
            Some(0) => String::new(),
            Some(code) => format!("[exit code {code}]"),
        };
        let parts = [&*self.stdout, &self.stderr, if self.truncated { "[output cut]" } else { "" }, &ending];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
    }
}

fn result(text: &str, data: &Value, is_error: bool) -> Value {
    json!({"content": [{"type": "text", "text": text}], "structuredContent": data, "isError": is_error})
}
