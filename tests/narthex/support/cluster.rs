//! Several nodes on one PostgreSQL, and the worst load balancer: one that never chooses the same node twice running.

use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Gateway, Home};

pub(crate) struct Balancer {
    pub(crate) url: String,
    is_over: Arc<AtomicBool>,
}

/// The first is the steward.
pub(crate) fn two_nodes(config: &str) -> [Gateway; 2] {
    let home = Home::on_postgres();
    home.configure(&format!("approvals.wait = '0s'\n{config}"));
    home.gateway().and_another()
}

impl Home {
    /// Another home with the same database and config.
    pub(crate) fn twin(&self) -> Home {
        let mut twin = Home::on_sqlite();
        twin.variables = self.variables.clone();
        twin.configure(&self.read(".narthex/narthex.toml"));
        twin
    }
}

impl Gateway {
    pub(crate) fn and_another(self) -> [Self; 2] {
        super::eventually("the first was the steward", || self.json(&["nodes"])[0]["steward"] == true);
        let mut other = self.twin().gateway();
        other.token.clone_from(&self.token);
        [self, other]
    }
}

impl Balancer {
    /// From now on, the first node's `url` is the balancer's.
    pub(crate) fn before(nodes: &mut [Gateway; 2]) -> Self {
        let (listener, is_over) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<AtomicBool>::default());
        let (addresses, over) = (nodes.each_ref().map(|node| node.url.replace("http://", "")), is_over.clone());
        nodes[0].url = format!("http://{}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            let clients = listener.incoming().flatten().take_while(|_| !over.load(Ordering::Relaxed));
            for (client, address) in clients.zip(addresses.iter().cycle()) {
                let Ok(node) = TcpStream::connect(address) else { continue };
                carry(client.try_clone().unwrap(), node.try_clone().unwrap());
                carry(node, client);
            }
        });
        Self { url: nodes[0].url.clone(), is_over }
    }
}

impl Drop for Balancer {
    fn drop(&mut self) {
        self.is_over.store(true, Ordering::Relaxed);
        let _wakes_it = TcpStream::connect(self.url.replace("http://", ""));
    }
}

fn carry(mut from: TcpStream, mut to: TcpStream) {
    std::thread::spawn(move || {
        let _either_may_break = std::io::copy(&mut from, &mut to).and(to.shutdown(Shutdown::Write));
    });
}
