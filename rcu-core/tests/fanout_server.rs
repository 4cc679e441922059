//! Drives the `fanout_server` example over loopback sockets.

#![cfg(not(rcu_loom))]

#[allow(dead_code, reason = "the tests stand in for its `main`")]
#[path = "../examples/fanout_server/main.rs"]
mod example;
mod support;

use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpStream};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker};
use std::thread::{self, JoinHandle};

use example::broker::{self, Broker, SUBSCRIBERS_PER_TURN};
use example::outbox::Outbox;
use support::{TIMEOUT, wait_until, within_timeout};
use tokio::sync::oneshot;

struct Server {
    address: SocketAddr,
    interrupt: oneshot::Sender<()>,
    last_stats: JoinHandle<String>,
}

impl Server {
    fn start() -> Self {
        // ThreadSanitizer cannot see that epoll orders a socket's registration before its events,
        // and reports a race inside tokio unless one thread does both.
        let mut runtime = if support::is_under_thread_sanitizer() {
            tokio::runtime::Builder::new_current_thread()
        } else {
            tokio::runtime::Builder::new_multi_thread()
        };
        let runtime = runtime.worker_threads(4).enable_all().build().unwrap();
        let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
        let listener = runtime.block_on(listener).unwrap();
        let address = listener.local_addr().unwrap();
        let (interrupt, interrupted) = oneshot::channel();
        let serving = example::server::serve(listener, async { drop(interrupted.await) });
        let last_stats = thread::spawn(move || runtime.block_on(serving));
        Self {
            address,
            interrupt,
            last_stats,
        }
    }

    fn connect(&self) -> Client {
        let socket = TcpStream::connect(self.address).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(TIMEOUT / 2)).unwrap();
        Client(BufReader::new(socket))
    }

    fn subscriber(&self, topic: &str) -> Client {
        let mut client = self.connect();
        assert_eq!(client.ask(format!("SUB {topic}")), "OK subscribed");
        client
    }

    /// Waits for it to stop, checks that nothing is left, and returns its last statistics.
    fn join(self) -> String {
        let stats = self.last_stats.join().unwrap();
        assert!(
            stats.starts_with("clients=0 topics=0 subscriptions=0 allocated=0 "),
            "{stats}"
        );
        stats
    }

    fn stop(mut self) -> String {
        self.interrupt = oneshot::channel().0;
        self.join()
    }
}

struct Client(BufReader<TcpStream>);

impl Client {
    fn send(&mut self, line: impl AsRef<[u8]>) {
        self.0
            .get_mut()
            .write_all(&[line.as_ref(), b"\n"].concat())
            .unwrap();
    }

    #[track_caller]
    fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line.strip_suffix('\n').expect("a whole line").to_owned()
    }

    #[track_caller]
    fn ask(&mut self, line: impl AsRef<[u8]>) -> String {
        self.send(line);
        self.line()
    }

    /// Everything up to the end of the connection.
    fn rest(self) -> Vec<String> {
        self.0.lines().map(Result::unwrap).collect()
    }
}

fn field(line: &str, name: &str) -> usize {
    let value = line
        .split(' ')
        .find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
    value
        .unwrap_or_else(|| panic!("no {name} in {line:?}"))
        .parse()
        .unwrap()
}

fn poll_once<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

/// The number in `MSG news <number> ...`.
fn number(message: &str) -> usize {
    let text = message
        .strip_prefix("MSG news ")
        .unwrap_or_else(|| panic!("got {message:?}"));
    text.split(' ').next().unwrap().parse().unwrap()
}

#[test]
fn steady_subscribers_get_everything_in_order_while_others_come_and_go() {
    const STEADY: usize = 100;
    const VISITORS: usize = 100;
    const VISITS: usize = 4;

    within_timeout(|| {
        let server = Server::start();
        let mut publisher = server.connect();
        let mut steady = Vec::new();
        let mut visitors = Vec::new();
        // Interleaved, so that entries leave from all along the list.
        for _ in 0..STEADY {
            steady.push(server.subscriber("news"));
            visitors.push(server.subscriber("news"));
        }
        assert_eq!(
            publisher.ask("PUB news 0"),
            format!("OK queued={}", STEADY + VISITORS)
        );

        let mut published = 1;
        thread::scope(|scope| {
            let visit = |mut visitor: Client, round: usize| {
                let first = number(&visitor.line());
                assert_eq!(number(&visitor.line()), first + 1);
                // Half leave politely, and half just hang up.
                if round % 2 == 0 {
                    let mut line = visitor.ask("UNSUB news");
                    while line != "OK unsubscribed" {
                        assert!(number(&line) > first + 1);
                        line = visitor.line();
                    }
                }
            };
            let server = &server;
            let visiting = Vec::from_iter(visitors.into_iter().map(|visitor| {
                scope.spawn(move || {
                    visit(visitor, 0);
                    (1..VISITS).for_each(|round| visit(server.subscriber("news"), round));
                })
            }));
            while published < 200 || !visiting.iter().all(|visitor| visitor.is_finished()) {
                let reply = publisher.ask(format!("PUB news {published}"));
                assert!(field(&reply, "queued") >= STEADY, "{reply}");
                let limit = 100 + published % 100;
                assert_eq!(
                    field(
                        &publisher.ask(format!("SET line_bytes {limit}")),
                        "line_bytes"
                    ),
                    limit
                );
                for subscriber in &mut steady {
                    assert_eq!(number(&subscriber.line()), published - 1);
                }
                published += 1;
            }
        });

        let settled = format!(
            "OK clients={} topics=1 subscriptions={STEADY} allocated={} ",
            STEADY + 1,
            STEADY + 1
        );
        wait_until("the visitors are freed", || {
            publisher.ask("STATS").starts_with(&settled)
        });
        assert_eq!(publisher.ask("SHUTDOWN"), "OK stopping");
        assert_eq!(publisher.rest(), ["BYE shutting down"]);
        let last = format!("MSG news {}", published - 1);
        for subscriber in steady {
            assert_eq!(subscriber.rest(), [&last, "BYE shutting down"]);
        }
        let stats = server.join();
        assert_eq!(
            (field(&stats, "published"), field(&stats, "evicted")),
            (published, 0)
        );
    });
}

#[test]
fn a_subscriber_that_never_reads_is_evicted_and_holds_up_nobody() {
    within_timeout(|| {
        let server = Server::start();
        let (slow, mut quick) = (server.subscriber("news"), server.subscriber("news"));
        let mut publisher = server.connect();
        assert_eq!(
            field(&publisher.ask("SET line_bytes 70000"), "line_bytes"),
            70_000
        );
        let padding = "x".repeat(65_536);
        let mut taken = 0;
        loop {
            let reply = publisher.ask(format!("PUB news {taken} {padding}"));
            assert_eq!(number(&quick.line()), taken);
            if reply == "OK queued=1" {
                break;
            }
            taken += 1;
            assert!(taken < 4_096, "the server keeps 256 MiB for one client");
        }
        wait_until("it is evicted", || {
            field(&publisher.ask("STATS"), "evicted") == 1
        });
        assert_eq!(publisher.ask("PUB news 0"), "OK queued=1");

        // It may be cut off anywhere, but what it gets has no gap.
        let received = slow.rest();
        let (_last, messages) = received.split_last().unwrap();
        assert!((1..=taken).contains(&messages.len()));
        assert!(
            messages
                .iter()
                .map(|message| number(message))
                .eq(0..messages.len())
        );
        drop((quick, publisher));
        server.stop();
    });
}

#[test]
fn a_subscription_is_not_lost_to_the_removal_of_its_topic() {
    // Without sockets, or the race would be too rare.
    within_timeout(|| {
        let broker = Broker::default();
        let rounds = AtomicUsize::new(0);
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    while rounds.fetch_add(1, SeqCst) < 20_000 {
                        let outbox = Arc::new(Outbox::default());
                        let mut client = broker::Client::new(&broker, &outbox);
                        client.subscribe("news").unwrap();
                        assert!(poll_once(pin!(broker.publish("news", "hello"))).is_ready());
                        assert!(!outbox.take().is_empty());
                    }
                });
            }
        });
        rcu_core::rcu_barrier();
        assert!(
            broker
                .stats()
                .starts_with("clients=0 topics=0 subscriptions=0 allocated=0 ")
        );
    });
}

#[test]
fn a_task_that_waits_for_ever_on_holds_keeps_only_those() {
    const UNSERVED: usize = 5;

    /// Subscribes, gets a message and leaves. It has no socket, since ports would run out.
    async fn visit(broker: &Broker, number: usize) {
        let (outbox, own_topic) = (Arc::new(Outbox::default()), format!("topic{number}"));
        let mut client = broker::Client::new(broker, &outbox);
        client.subscribe("news").unwrap();
        client.subscribe(&own_topic).unwrap();
        assert_eq!(broker.publish(&own_topic, "hello").await, 1);
        tokio::task::yield_now().await;
    }

    within_timeout(|| {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        runtime.worker_threads(4).build().unwrap().block_on(async {
            let broker = Arc::new(Broker::default());
            let outboxes = [(); SUBSCRIBERS_PER_TURN + UNSERVED].map(|()| Arc::default());
            let mut early = outboxes
                .each_ref()
                .map(|it| broker::Client::new(&broker, it));
            early
                .iter_mut()
                .for_each(|it| it.subscribe("news").unwrap());

            let ((is_stuck, stuck), publisher) = (oneshot::channel(), Arc::clone(&broker));
            let task = tokio::spawn(async move {
                let mut publishing = pin!(publisher.publish("news", "hello"));
                is_stuck.send(poll_once(publishing.as_mut())).unwrap();
                std::future::pending::<()>().await;
            });
            assert!(stuck.await.unwrap().is_pending());
            drop(early);

            let visitors = (0..100).map(|first| {
                let broker = Arc::clone(&broker);
                tokio::spawn(async move {
                    for number in (first..20_000).step_by(100) {
                        visit(&broker, number).await;
                    }
                })
            });
            for visitor in Vec::from_iter(visitors) {
                visitor.await.unwrap();
            }
            rcu_core::rcu_barrier_async().await;
            let stats = broker.stats();
            assert!(stats.starts_with("clients=0 topics=0 "), "{stats}");
            // The topic, and the subscribers that it had when the publisher began.
            assert_eq!(field(&stats, "allocated"), 1 + outboxes.len());
            assert_eq!(field(&stats, "published"), 20_000);

            task.abort();
            assert!(task.await.unwrap_err().is_cancelled());
            rcu_core::rcu_barrier_async().await;
            assert_eq!(field(&broker.stats(), "allocated"), 0);
        });
    });
}

#[test]
fn a_bad_line_gets_one_error_and_the_connection_goes_on() {
    within_timeout(|| {
        let server = Server::start();
        let mut client = server.subscriber("taken");
        let huge = vec![b'x'; 1 << 20];
        let cases: [(&[u8], &str); 14] = [
            (b"", "expected SUB topic"),
            (b"FETCH news", "expected SUB topic"),
            (b"SUB", "expected SUB topic"),
            (b"SUB two words", "expected SUB topic"),
            (b"PUB news", "expected SUB topic"),
            (b"SHUTDOWN now", "expected SUB topic"),
            (b"PUB taken \xff", "the line is not UTF-8"),
            (b"PUB taken a\rb", "the line has a control character"),
            (&huge, "line too long; the limit is 4096 bytes"),
            (b"SUB taken", "already subscribed"),
            (b"UNSUB news", "not subscribed"),
            (b"SET colour 1", "unknown limit"),
            (b"SET line_bytes 31", "line_bytes takes 32 to"),
            (b"SET queue_bytes -1", "queue_bytes takes 1 to"),
        ];
        for (line, problem) in cases {
            let reply = client.ask(line);
            assert!(
                reply.starts_with(&format!("ERR {problem}")),
                "{reply:?} is not {problem:?}"
            );
            assert_eq!(
                client.ask("limits\r"),
                "OK line_bytes=4096 queue_bytes=1048576 subscriptions=64"
            );
        }

        client.0.get_mut().write_all(b"PUB taken cut sho").unwrap();
        client.0.get_ref().shutdown(Shutdown::Write).unwrap();
        assert_eq!(
            client.rest(),
            ["ERR the last line has no newline", "BYE end of input"]
        );
        assert_eq!(field(&server.stop(), "published"), 0);
    });
}

#[test]
fn a_changed_limit_reaches_clients_that_are_connected() {
    within_timeout(|| {
        let server = Server::start();
        let (mut client, mut operator) = (server.subscriber("first"), server.connect());
        assert!(operator.ask("SET line_bytes 32").starts_with("OK"));
        assert!(operator.ask("SET subscriptions 1").starts_with("OK"));
        assert_eq!(
            client.ask(format!("{:x<33}", "PUB a ")),
            "ERR line too long; the limit is 32 bytes"
        );
        assert_eq!(client.ask(format!("{:x<32}", "PUB a ")), "OK queued=0");
        assert_eq!(
            client.ask("SUB second"),
            "ERR too many subscriptions; the limit is 1"
        );
        assert!(operator.ask("SET subscriptions 2").starts_with("OK"));
        assert_eq!(client.ask("SUB second"), "OK subscribed");
        operator.send("QUIT");
        assert_eq!(operator.rest(), ["BYE quit"]);

        // The client is still connected, and does not hang up when told.
        server.stop();
        assert_eq!(client.rest(), ["BYE shutting down"]);
    });
}

#[test]
fn the_port_comes_from_a_flag() {
    let parse = |arguments: &[&str]| {
        example::parse_port(lexopt::Parser::from_args(arguments)).map_err(|error| error.to_string())
    };
    assert_eq!(parse(&[]), Ok(Some(7878)));
    assert_eq!(parse(&["--port", "0"]), Ok(Some(0)));
    assert_eq!(parse(&["--help"]), Ok(None));
    assert!(
        parse(&["--port", "65536"])
            .unwrap_err()
            .contains("--port takes 0 to 65535")
    );
    assert!(parse(&["--host"]).unwrap_err().contains("--host"));
}
