//! What large results and many streams make the server hold.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use hyper::body::{Body, Incoming};

use super::Bench;
use super::calls::compare;
use crate::client::Connection;
use crate::load::Load;
use crate::proxies::narthex::{Narthex, Stock};
use crate::report::{Line, Report};
use crate::rounds::Leg;
use crate::{Result, machine};

const STREAMS: usize = 10_000;

pub(super) async fn large_results(bench: &Bench<'_>, report: &mut Report) -> Result<()> {
    let load = |mib: u32| Load {
        calls: bench.options.calls.div_ceil(400 * mib),
        connections: 1,
        padding: 1 << 10,
        copies: (mib as usize) << 10,
    };
    let start = async |mib| -> Result<_> {
        // A new process each, which has no earlier peak and no freed memory to use again.
        let narthex = Narthex::start(bench, None, Stock::default()).await?.restarted(bench).await?;
        Load { copies: 1, ..load(mib) }.run(&narthex.read).await?;
        Ok((machine::resident_mib(narthex.proxy.pid())?, narthex))
    };
    let ((small_before, small), (large_before, large)) = (start(1).await?, start(10).await?);
    let legs = [("1 MiB", &small, 1), ("10 MiB", &large, 10)];
    let [one, ten] =
        compare(bench, legs.map(|(name, it, mib)| Leg::new(name, &it.proxy, it.read.clone(), load(mib)))).await?;
    report.add(Line::new("a result of 1 MiB", one.cpu / 1e3, "ms of CPU"));
    report.add(Line::new("a result of 10 MiB", ten.cpu / 1e3, "ms of CPU").beside(
        "that",
        Some(one.cpu / 1e3),
        Some(12.5),
    ));
    for (mib, narthex, before) in [(1.0, &small, small_before), (10.0, &large, large_before)] {
        let peak = machine::peak_mib(narthex.proxy.pid())? - before;
        let line = Line::new(format!("peak memory that {mib} MiB adds"), peak, "MiB");
        report.add(line.beside("the result", Some(mib), Some(4.0)));
    }
    small.check_audit().await.and(large.check_audit().await)
}

pub(super) async fn open_streams(bench: &Bench<'_>, report: &mut Report) -> Result<()> {
    machine::allow_many_descriptors()?;
    let (narthex, mut streams) = (Narthex::start(bench, None, Stock::default()).await?, Vec::new());
    for _ in 0..STREAMS {
        streams.push(Connection::to(&narthex.read).await?.listen(&narthex.read).await?);
    }
    Load::small(100, 1).run(&narthex.read).await?;
    let (pid, label) = (narthex.proxy.pid(), format!("memory with {STREAMS} open streams"));
    let has_ended = |stream: &mut Incoming| {
        matches!(Pin::new(stream).poll_frame(&mut Context::from_waker(Waker::noop())), Poll::Ready(None | Some(Err(_))))
    };
    if streams.iter_mut().any(has_ended) {
        return Err(narthex.proxy.blame("it has closed some of the streams"));
    }
    report.add(Line::new(label, machine::resident_mib(pid)?, "MiB").at_most(300.0));
    Ok(())
}
