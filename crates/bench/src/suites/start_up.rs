//! How long an editor waits for its tools.

use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use super::Bench;
use crate::Result;
use crate::client::{INITIALIZED, initialize};
use crate::proxies::narthex::{Narthex, Stock};
use crate::report::{Line, Report, median};

const LIST: &str = r#"{"jsonrpc":"2.0","id":1,"method":"tools/list"}"#;

pub(super) async fn first_list(bench: &Bench<'_>, report: &mut Report) -> Result<()> {
    let line: Vec<_> = bench.options.npm_server.iter().map(String::as_str).collect();
    let (program, arguments) = line.split_first().ok_or("the stdio row needs --npm-server")?;
    let narthex = Narthex::start(bench, None, Stock::default()).await?;
    narthex.cli.run(&[&["--yes", "server", "add", "npm", "--"], &*line].concat(), "").await?;

    let (mut alone, mut through) = (Vec::new(), Vec::new());
    for _ in 0..4 * bench.options.rounds {
        let (mut server, mut bridge) = (Command::new(program), narthex.cli.command());
        server.args(arguments);
        bridge.args(["stdio", "--server", "npm"]);
        let [(server, its_tools), (bridge, our_tools)] = [time(server).await?, time(bridge).await?];
        if our_tools != its_tools {
            return Err(narthex.proxy.blame(format!("it listed {our_tools} tools of {its_tools}")));
        }
        alone.push(server);
        through.push(bridge);
    }
    let alone = median(alone)?;
    report.add(Line::new("first tools/list, the npm server", alone, "ms"));
    report.add(Line::new("first tools/list, narthex stdio", median(through)?, "ms").beside(
        "that",
        Some(alone),
        Some(0.1),
    ));
    Ok(())
}

/// In milliseconds, with the number of tools.
async fn time(command: Command) -> Result<(f64, usize)> {
    let (mut command, began) = (tokio::process::Command::from(command), Instant::now());
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).kill_on_drop(true).spawn()?;
    let (mut input, output) = child.stdin.take().zip(child.stdout.take()).ok_or("a child has no pipes")?;
    let (mut lines, mut answer) = (BufReader::new(output).lines(), Value::Null);
    for (id, messages) in [(0, initialize()), (1, format!("{INITIALIZED}\n{LIST}"))] {
        input.write_all(format!("{messages}\n").as_bytes()).await?;
        while answer.get("id").is_none_or(|answered| answered != id) {
            answer = serde_json::from_str(&lines.next_line().await?.ok_or("a server ended without an answer")?)?;
        }
    }
    let took = began.elapsed().as_secs_f64() * 1e3;
    child.kill().await?;
    let tools = answer.pointer("/result/tools").and_then(Value::as_array).filter(|tools| !tools.is_empty());
    Ok((took, tools.ok_or_else(|| format!("a server listed no tools: {answer}"))?.len()))
}
