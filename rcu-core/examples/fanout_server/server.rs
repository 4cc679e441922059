//! Accepting clients, and stopping cleanly.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::broker::Broker;
use super::connection;

/// An accept fails when descriptors run out, and would fail again at once.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// Serves until `interrupted` completes or a client sends `SHUTDOWN`. Returns the last statistics,
/// taken once every client has gone and everything retired has been freed.
pub async fn serve(listener: TcpListener, interrupted: impl Future<Output = ()>) -> String {
    let broker = Arc::new(Broker::default());
    let (stop, mut stopping) = watch::channel(false);
    let mut interrupted = pin!(interrupted);
    let mut clients = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((socket, _)) => {
                    clients.spawn(connection::run(socket, Arc::clone(&broker), stop.clone()));
                }
                Err(error) => {
                    eprintln!("cannot accept a client: {error}");
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                }
            },
            Some(_finished) = clients.join_next() => {}
            _ = stopping.changed() => break,
            () = &mut interrupted => break,
        }
    }
    drop(listener);
    stop.send_replace(true);
    while clients.join_next().await.is_some() {}
    rcu_core::rcu_barrier_async().await;
    broker.stats()
}
