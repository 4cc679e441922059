//! Who is subscribed to what. A publisher finds its subscribers without locking anything.

use std::collections::HashSet;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use rcu_core::{RcuCell, RcuHashMap, RcuList, rcu_read_lock};

use super::limits::Limits;
use super::outbox::Outbox;

/// How many subscribers a publisher serves before it lets other tasks run.
pub const SUBSCRIBERS_PER_TURN: usize = 64;

#[derive(Default)]
pub struct Broker {
    /// A topic is here for as long as it has subscribers. It is removed under its list's lock.
    topics: RcuHashMap<String, Topic>,
    pub limits: RcuCell<Limits>,
    clients: Census,
    /// Topics and subscriptions, those that wait for a grace period or a hold included.
    allocated: Census,
    // ORDERING: statistics, which order nothing.
    published: AtomicUsize,
    queued: AtomicUsize,
    evicted: AtomicUsize,
}

struct Topic {
    subscribers: RcuList<Subscription>,
    _allocated: Census,
}

struct Subscription {
    outbox: Arc<Outbox>,
    _allocated: Census,
}

impl Broker {
    /// Queues a message for each subscriber, and returns how many took it. It waits for none, but
    /// lets other tasks run during a long walk.
    pub async fn publish(&self, topic: &str, text: &str) -> usize {
        let message = format!("MSG {topic} {text}\n");
        let mut queued = 0;
        // These stay valid across the await, even if a `SET` or the last `UNSUB` comes meanwhile.
        let limits = self.limits.hold();
        if let Some(topic) = self.topics.hold(topic) {
            let subscribers = topic.subscribers.hold_entries();
            for (number, subscriber) in (1..).zip(&subscribers) {
                queued += usize::from(subscriber.outbox.push(&message, limits.queue_bytes));
                if number % SUBSCRIBERS_PER_TURN == 0 {
                    tokio::task::yield_now().await;
                }
            }
        }
        self.published.fetch_add(1, Relaxed);
        self.queued.fetch_add(queued, Relaxed);
        queued
    }

    fn add_subscriber(&self, name: &str, outbox: &Arc<Outbox>) {
        let topics = self.topics.pin();
        loop {
            let topic = topics.get_or_insert_with(name.to_owned(), || Topic {
                subscribers: RcuList::new(),
                _allocated: self.allocated.clone(),
            });
            let mut subscribers = topic.subscribers.lock();
            // RCU keeps the topic in memory, not in the map: its last subscriber may just have left.
            if topics
                .get(name)
                .is_some_and(|current| ptr::eq(current, topic))
            {
                return subscribers.insert_before(Subscription {
                    outbox: Arc::clone(outbox),
                    _allocated: self.allocated.clone(),
                });
            }
        }
    }

    fn remove_subscriber(&self, name: &str, outbox: &Arc<Outbox>) {
        let topics = self.topics.pin();
        let topic = topics
            .get(name)
            .expect("a topic stays while it has a subscriber");
        let mut subscribers = topic.subscribers.lock();
        subscribers.find(|subscriber| Arc::ptr_eq(&subscriber.outbox, outbox));
        subscribers.remove_current();
        if topic.subscribers.is_empty() {
            topics.remove(name);
        }
    }

    pub fn stats(&self) -> String {
        let rcu = rcu_core::stats();
        let guard = rcu_read_lock();
        let subscriptions = self
            .topics
            .values(&guard)
            .flat_map(|topic| topic.subscribers.iter(&guard));
        format!(
            "clients={} topics={} subscriptions={} allocated={} published={} queued={} evicted={} \
             grace_periods={} callbacks_pending={} values_kept_back={}",
            self.clients.count(),
            self.topics.len(),
            subscriptions.count(),
            self.allocated.count(),
            self.published.load(Relaxed),
            self.queued.load(Relaxed),
            self.evicted.load(Relaxed),
            rcu.grace_periods,
            rcu.callbacks_pending,
            rcu.values_kept_back,
        )
    }
}

/// One client's subscriptions, which end when it is dropped.
pub struct Client<'a> {
    broker: &'a Broker,
    outbox: &'a Arc<Outbox>,
    topics: HashSet<String>,
    _connected: Census,
}

impl<'a> Client<'a> {
    pub fn new(broker: &'a Broker, outbox: &'a Arc<Outbox>) -> Self {
        Self {
            broker,
            outbox,
            topics: HashSet::new(),
            _connected: broker.clients.clone(),
        }
    }

    pub fn subscribe(&mut self, topic: &str) -> Result<(), String> {
        let limit = self.broker.limits.load().subscriptions;
        if self.topics.contains(topic) {
            return Err("already subscribed to that topic".to_owned());
        }
        if self.topics.len() >= limit {
            return Err(format!("too many subscriptions; the limit is {limit}"));
        }
        self.broker.add_subscriber(topic, self.outbox);
        self.topics.insert(topic.to_owned());
        Ok(())
    }

    /// A publisher that is already walking the list may still queue its message afterwards.
    pub fn unsubscribe(&mut self, topic: &str) -> Result<(), String> {
        if !self.topics.remove(topic) {
            return Err("not subscribed to that topic".to_owned());
        }
        self.broker.remove_subscriber(topic, self.outbox);
        Ok(())
    }
}

impl Drop for Client<'_> {
    fn drop(&mut self) {
        for topic in &self.topics {
            self.broker.remove_subscriber(topic, self.outbox);
        }
        self.broker
            .evicted
            .fetch_add(self.outbox.has_overflowed().into(), Relaxed);
    }
}

/// Counts its live clones.
#[derive(Clone, Default)]
struct Census(Arc<()>);

impl Census {
    fn count(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}
