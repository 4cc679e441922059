//! One client's task: it runs the client's commands, and is the only one to wait for its socket.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::watch;

use super::broker::{Broker, Client};
use super::command::{Command, HELP};
use super::lines::Lines;
use super::outbox::Outbox;

/// How long a departing client has to read what is left for it.
const LINGER: Duration = Duration::from_secs(2);

pub async fn run(mut socket: TcpStream, broker: Arc<Broker>, stop: watch::Sender<bool>) {
    // The outbox batches already. Without the option, messages are only later.
    let _ = socket.set_nodelay(true);
    let outbox = Arc::new(Outbox::default());
    let mut unsent = VecDeque::new();
    let Ok(reason) = converse(&mut socket, &broker, &outbox, &mut unsent, &stop).await else {
        return;
    };
    unsent.extend(outbox.take());
    unsent.extend(format!("BYE {reason}\n").bytes());
    let farewell = async {
        socket.write_all(unsent.make_contiguous()).await?;
        socket.shutdown().await?;
        // Closing with input unread would reset the connection, and could lose the above.
        tokio::io::copy(&mut socket, &mut tokio::io::sink()).await
    };
    let _ = tokio::time::timeout(LINGER, farewell).await;
}

/// Returns why the conversation ended, with the client unsubscribed from everything.
async fn converse(
    socket: &mut TcpStream,
    broker: &Broker,
    outbox: &Arc<Outbox>,
    unsent: &mut VecDeque<u8>,
    stop: &watch::Sender<bool>,
) -> io::Result<&'static str> {
    let mut client = Client::new(broker, outbox);
    let mut stopping = stop.subscribe();
    let (input, mut output) = socket.split();
    let mut lines = Lines::new(input);
    // A client that reads no replies gets no more commands run.
    let mut owes_reply = false;
    while !outbox.has_overflowed() {
        if unsent.is_empty() {
            owes_reply = false;
            *unsent = outbox.take().into();
        }
        tokio::select! {
            written = output.write(unsent.as_slices().0), if !unsent.is_empty() => {
                unsent.drain(..written?);
            }
            line = lines.next(|| broker.limits.load().line_bytes), if !owes_reply => {
                let Some(line) = line else { return Ok("end of input") };
                let answer = async { execute(&line?, broker, &mut client, stop).await };
                let reply = match answer.await {
                    Ok(Some(answer)) => format!("OK {answer}\n"),
                    Ok(None) => return Ok("quit"),
                    Err(problem) => format!("ERR {problem}\n"),
                };
                unsent.extend(reply.bytes());
                owes_reply = true;
            }
            () = outbox.changed() => {}
            () = stopped(&mut stopping) => return Ok("shutting down"),
        }
    }
    Ok("too slow")
}

async fn stopped(stopping: &mut watch::Receiver<bool>) {
    _ = stopping.wait_for(|&is_stopping| is_stopping).await;
}

/// Returns the answer, or `None` if the client quits.
async fn execute(
    line: &str,
    broker: &Broker,
    client: &mut Client<'_>,
    stop: &watch::Sender<bool>,
) -> Result<Option<String>, String> {
    Ok(Some(match Command::parse(line)? {
        Command::Subscribe { topic } => {
            client.subscribe(topic)?;
            "subscribed".to_owned()
        }
        Command::Unsubscribe { topic } => {
            client.unsubscribe(topic)?;
            "unsubscribed".to_owned()
        }
        Command::Publish { topic, text } => format!("queued={}", broker.publish(topic, text).await),
        Command::Limits => broker.limits.to_string(),
        Command::Set { limit, value } => broker
            .limits
            .try_update(|old| old.with(limit, value))?
            .to_string(),
        Command::Stats => broker.stats(),
        Command::Help => HELP.to_owned(),
        Command::Quit => return Ok(None),
        Command::Shutdown => {
            stop.send_replace(true);
            "stopping".to_owned()
        }
    }))
}
