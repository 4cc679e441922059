//! The server's clients, all on one thread. Only deliveries to the steady subscribers are counted.

use std::cell::{Cell, RefCell};
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::Notify;
use tokio::task::{JoinSet, LocalSet};
use tokio::time::{sleep, timeout};

use super::SOCKET_BUFFER;
use super::delays::Delays;
use crate::workload::Scale;

const PUBLISHERS: usize = 2;
const STEADY: u64 = 900;
/// Each reads for [`VISIT`], hangs up, and connects again.
const VISITORS: u64 = 80;
const VISIT: Duration = Duration::from_millis(100);
/// Each reads nothing for [`STUCK_FOR`], long enough to be evicted, and then connects again.
const STUCK: u64 = 20;
const STUCK_FOR: Duration = Duration::from_secs(1);
/// How much the server keeps for a client before it evicts it.
const QUEUE_BYTES: usize = 32 << 10;
/// A publisher sends this many messages before it reads the replies.
const BURST: u64 = 8;
/// It begins a burst only if the average steady subscriber is fewer messages behind than this.
const IN_FLIGHT: u64 = 16;
const PADDING: usize = 100;
const LENGTH: Duration = Duration::from_secs(2);

/// Returns the deliveries a second, and their 99th percentile delay.
pub(super) fn run(server: SocketAddr, scale: Scale) -> io::Result<(f64, Duration)> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let load = Rc::new(Load {
        server,
        steady: scale.count(STEADY),
        epoch: Instant::now(),
        published: Cell::new(0),
        delivered: Cell::new(0),
        has_room: Notify::new(),
        delays: RefCell::default(),
    });
    LocalSet::new().block_on(&runtime, load.measure(scale))
}

struct Load {
    server: SocketAddr,
    steady: u64,
    /// A message carries its time of sending, as nanoseconds since this.
    epoch: Instant,
    published: Cell<u64>,
    delivered: Cell<u64>,
    has_room: Notify,
    delays: RefCell<Delays>,
}

impl Load {
    async fn measure(self: Rc<Self>, scale: Scale) -> io::Result<(f64, Duration)> {
        let mut control = Connection::open(self.server).await?;
        control
            .ask(&format!("SET queue_bytes {QUEUE_BYTES}\n"))
            .await?;
        let mut clients = JoinSet::new();
        for _ in 0..self.steady {
            let connection = Connection::subscribed(self.server).await?;
            clients.spawn_local(Rc::clone(&self).receive(connection));
        }
        for _ in 0..scale.count(VISITORS) {
            clients.spawn_local(visit(self.server, scale.time(VISIT)));
        }
        for _ in 0..scale.count(STUCK) {
            clients.spawn_local(get_stuck(self.server, scale.time(STUCK_FOR)));
        }
        for publisher in 0..PUBLISHERS {
            clients.spawn_local(Rc::clone(&self).publish(publisher));
        }

        let measured = async {
            sleep(scale.time(LENGTH / 8)).await;
            self.delays.take();
            let began = Instant::now();
            loop {
                sleep(scale.time(LENGTH)).await;
                let delays = self.delays.borrow();
                if let Some(delay) = delays.percentile(99) {
                    return (delays.count() as f64 / began.elapsed().as_secs_f64(), delay);
                }
            }
        };
        tokio::select! {
            figures = measured => Ok(figures),
            Some(ended) = clients.join_next() => Err(ended?.expect_err("a client only fails")),
        }
    }

    async fn publish(self: Rc<Self>, publisher: usize) -> io::Result<()> {
        let mut connection = Connection::open(self.server).await?;
        let padding = "x".repeat(PADDING);
        for burst in 0_u64.. {
            while self.published.get() >= self.delivered.get() / self.steady + IN_FLIGHT {
                self.has_room.notified().await;
            }
            self.published.set(self.published.get() + BURST);
            let sent = self.epoch.elapsed().as_nanos();
            let command = |serial| format!("PUB news {publisher} {serial} {sent} {padding}\n");
            let serials = burst * BURST..(burst + 1) * BURST;
            connection
                .ask(&String::from_iter(serials.map(command)))
                .await?;
        }
        Ok(())
    }

    /// Fails unless it gets each publisher's every message, in order.
    async fn receive(self: Rc<Self>, mut connection: Connection) -> io::Result<()> {
        let mut expected = [0; PUBLISHERS];
        loop {
            let line = connection.line().await?;
            let (publisher, _, sent) = parse_message(line)
                .filter(|&(publisher, serial, _)| expected.get(publisher) == Some(&serial))
                .ok_or_else(|| io::Error::other(format!("{line:?} came out of turn")))?;
            expected[publisher] += 1;
            self.delays.borrow_mut().add(self.epoch.elapsed() - sent);
            self.delivered.set(self.delivered.get() + 1);
            if self.delivered.get() % self.steady == 0 {
                self.has_room.notify_waiters();
            }
        }
    }
}

/// The publisher, the serial number and the time of sending.
fn parse_message(line: &str) -> Option<(usize, u64, Duration)> {
    let mut words = line.strip_prefix("MSG news ")?.split(' ');
    let mut number = || words.next()?.parse::<u64>().ok();
    Some((
        number()? as usize,
        number()?,
        Duration::from_nanos(number()?),
    ))
}

async fn visit(server: SocketAddr, length: Duration) -> io::Result<()> {
    loop {
        let mut connection = Connection::subscribed(server).await?;
        let mut sink = tokio::io::sink();
        let _ = timeout(length, tokio::io::copy_buf(&mut connection.0, &mut sink)).await;
    }
}

async fn get_stuck(server: SocketAddr, length: Duration) -> io::Result<()> {
    loop {
        let _connection = Connection::subscribed(server).await?;
        sleep(length).await;
    }
}

/// A socket, and its latest line.
struct Connection(BufReader<TcpStream>, String);

impl Connection {
    async fn open(server: SocketAddr) -> io::Result<Self> {
        let socket = TcpSocket::new_v4()?;
        socket.set_recv_buffer_size(SOCKET_BUFFER)?;
        let stream = socket.connect(server).await?;
        stream.set_nodelay(true)?;
        Ok(Self(BufReader::with_capacity(4096, stream), String::new()))
    }

    async fn subscribed(server: SocketAddr) -> io::Result<Self> {
        let mut connection = Self::open(server).await?;
        connection.ask("SUB news\n").await?;
        Ok(connection)
    }

    /// Sends some lines, and fails unless each is accepted.
    async fn ask(&mut self, commands: &str) -> io::Result<()> {
        self.0.write_all(commands.as_bytes()).await?;
        for command in commands.lines() {
            let reply = self.line().await?;
            if !reply.starts_with("OK") {
                return Err(io::Error::other(format!("{command:?} got {reply:?}")));
            }
        }
        Ok(())
    }

    /// Empty once the server has hung up.
    async fn line(&mut self) -> io::Result<&str> {
        self.1.clear();
        self.0.read_line(&mut self.1).await?;
        Ok(&self.1)
    }
}
