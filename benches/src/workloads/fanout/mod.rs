//! The `fanout_server` example over loopback, and the same server on a peer's containers.
//!
//! The clients share its process and its cores, so the peak of memory includes them.

mod clients;
mod copied_vecs;
mod delays;

use std::io;
use std::net::Ipv4Addr;

use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;

use crate::label::{self, Label, Labelled};
use crate::memory::peak_mebibytes;
use crate::workload::Unit::{Mebibytes, Nanoseconds, PerSecond};
use crate::workload::{Scale, Workload, lineup};

#[path = "../../../../rcu-core/examples/fanout_server"]
mod example {
    pub mod broker;
    pub mod command;
    mod connection;
    pub mod limits;
    pub mod lines;
    pub mod outbox;
    pub mod server;
}

#[path = "../../../../rcu-core/examples/fanout_server"]
#[allow(clippy::duplicate_mod, reason = "the same code, on another broker")]
mod peer {
    use super::copied_vecs as broker;
    use super::example::{command, lines, outbox};

    mod connection;
    pub mod server;
}

/// For each end of a connection. A stuck client would take megabytes to fill the system's own.
const SOCKET_BUFFER: u32 = 16 << 10;

pub(super) fn workloads() -> Vec<Workload> {
    let figures = [
        (": deliveries", PerSecond),
        (": 99th percentile delay", Nanoseconds),
        (": peak memory", Mebibytes),
    ];
    let contenders = lineup!(Scenario drive(): Example, Peer);
    let title = "A server with 1,000 subscribers";
    vec![Workload::scenario("broadcast/server", title, &figures, contenders).rounds(3)]
}

trait Server: Labelled {
    /// Serves until the other end of `stop` is dropped.
    fn spawn(runtime: &Runtime, listener: TcpListener, stop: oneshot::Receiver<()>);
}

macro_rules! server {
    ($name:ident, $label:expr, $module:ident) => {
        struct $name;

        impl Labelled for $name {
            const LABEL: Label = $label;
        }

        impl Server for $name {
            fn spawn(runtime: &Runtime, listener: TcpListener, stop: oneshot::Receiver<()>) {
                runtime.spawn($module::server::serve(listener, async { _ = stop.await }));
            }
        }
    };
}

server!(Example, label::FANOUT_SERVER, example);
server!(Peer, label::DASHMAP_OF_VECS, peer);

fn drive<S: Server>(scale: Scale) -> Vec<f64> {
    allow_many_sockets();
    let run = || -> io::Result<_> {
        let runtime = Builder::new_multi_thread().enable_all().build()?;
        let listener = runtime.block_on(async { listen() })?;
        let address = listener.local_addr()?;
        let (_running, stop) = oneshot::channel();
        S::spawn(&runtime, listener, stop);
        clients::run(address, scale)
    };
    let (rate, delay) = run().expect("the server's clients failed; they need 2,100 descriptors");
    vec![rate, delay.as_nanos() as f64, peak_mebibytes()]
}

fn listen() -> io::Result<TcpListener> {
    let socket = TcpSocket::new_v4()?;
    socket.set_send_buffer_size(SOCKET_BUFFER)?;
    socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
    socket.listen(1024)
}

/// Raises the soft limit on descriptors, which is often 1,024, to the hard one.
fn allow_many_sockets() {
    #[cfg(target_os = "linux")]
    {
        let mut limit = libc::rlimit {
            rlim_cur: 0,
            rlim_max: 0,
        };
        // SAFETY: `limit` is valid to write.
        if unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) } == 0 {
            limit.rlim_cur = limit.rlim_max;
            // SAFETY: `limit` is valid to read.
            unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) };
        }
    }
}
