//! The baseline: nginx as a plain keep-alive proxy that adds the upstream's credential.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use crate::Result;
use crate::client::Target;
use crate::echo::{Echo, SECRET};
use crate::proxy::{self, Proxy};

pub(crate) async fn start(scratch: &Path, core: usize, echo: &Echo) -> Result<Proxy> {
    let prefix = scratch.join("nginx");
    let address = proxy::free_address()?;
    fs::create_dir(&prefix)?;
    fs::write(prefix.join("nginx.conf"), config(address, echo.address))?;
    let mut command = proxy::pinned("nginx", core);
    command.arg("-p").arg(&prefix).args(["-c", "nginx.conf"]);
    Proxy::start("nginx", command, address, scratch).await
}

pub(crate) fn target(nginx: &Proxy) -> Target {
    // nginx replaces the token unread; sending one keeps the requests alike.
    Target { address: nginx.address, token: Some("unchecked".repeat(5)), tool: "echo" }
}

fn config(address: SocketAddr, upstream: SocketAddr) -> String {
    format!(
        r#"
# The one process is the worker, so it keeps our user and there is nothing else to measure or stop.
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {{ worker_connections 1024; }}
http {{
    access_log off;
    keepalive_requests 1000000000;
    # The built-in paths are writable only by root.
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    scgi_temp_path scgi;
    uwsgi_temp_path uwsgi;
    upstream echo {{
        server {upstream};
        keepalive 256;
        keepalive_requests 1000000000;
    }}
    server {{
        listen {address};
        location = /readyz {{ return 200; }}
        location / {{
            proxy_pass http://echo;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_set_header Authorization "Bearer {SECRET}";
        }}
    }}
}}
"#
    )
}
