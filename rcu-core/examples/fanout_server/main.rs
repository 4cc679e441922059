//! A publish-and-subscribe server on loopback, to try with `nc`.
//!
//! ```text
//! cargo run --release --example fanout_server
//! nc 127.0.0.1 7878     # type: SUB news
//! nc 127.0.0.1 7878     # in another terminal, type: PUB news hello
//! ```
//!
//! `broker.rs` has all the RCU: topics in an `RcuHashMap`, subscribers in `RcuList`s and limits in
//! an `RcuCell`. What a task keeps across an `.await` it keeps with a hold, never a guard, so
//! no client can delay the freeing of anything else.

#![forbid(unsafe_code)]

pub(crate) mod broker;
mod command;
mod connection;
mod limits;
mod lines;
pub(crate) mod outbox;
pub(crate) mod server;

use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::process::ExitCode;

use lexopt::prelude::*;
use tokio::net::TcpListener;

const USAGE: &str = "\
usage: fanout_server [--port N]

A publish-and-subscribe server on 127.0.0.1. Connect with `nc` and type HELP.

  --port N   the port to listen on, or 0 for any free one (default: 7878)";

/// The port to listen on, or `None` if help was asked for.
pub(crate) fn parse_port(mut arguments: lexopt::Parser) -> Result<Option<u16>, lexopt::Error> {
    let mut port = 7878;
    while let Some(argument) = arguments.next()? {
        match argument {
            Long("port") => {
                let number = |text: &str| text.parse().or(Err("--port takes 0 to 65535"));
                port = arguments.value()?.parse_with(number)?;
            }
            Short('h') | Long("help") => return Ok(None),
            _ => return Err(argument.unexpected()),
        }
    }
    Ok(Some(port))
}

#[tokio::main]
async fn run(port: u16) -> io::Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
    let port = listener.local_addr()?.port();
    println!(
        "listening on 127.0.0.1:{port}\n\
         run `nc 127.0.0.1 {port}` and type HELP; Ctrl-C here stops the server"
    );
    let interrupted = async {
        if tokio::signal::ctrl_c().await.is_err() {
            std::future::pending().await
        }
    };
    let stats = server::serve(listener, interrupted).await;
    // Whoever read the port from a pipe may have closed it.
    let _ = writeln!(io::stdout(), "stopped: {stats}");
    Ok(())
}

fn main() -> ExitCode {
    match parse_port(lexopt::Parser::from_env()) {
        Ok(Some(port)) => {
            if let Err(error) = run(port) {
                eprintln!("cannot listen on port {port}: {error}; choose another with --port");
                return ExitCode::FAILURE;
            }
            rcu_core::shutdown();
        }
        Ok(None) => println!("{USAGE}"),
        Err(error) => {
            eprintln!("{error}\n\n{USAGE}");
            return ExitCode::from(2);
        }
    }
    ExitCode::SUCCESS
}
