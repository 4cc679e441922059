//! The example's broker as it is written without RCU: a dashmap of shared `Vec`s, each copied when it
//! changes during a broadcast. Only the limits, which no client here changes, stay in a cell.

use std::collections::HashSet;
use std::sync::Arc;

use dashmap::DashMap;
use rcu_core::RcuCell;

use super::example::broker::SUBSCRIBERS_PER_TURN;
use super::example::limits::Limits;
use super::example::outbox::Outbox;

#[derive(Default)]
pub struct Broker {
    topics: DashMap<String, Arc<Vec<Arc<Outbox>>>>,
    pub limits: RcuCell<Limits>,
}

impl Broker {
    pub async fn publish(&self, topic: &str, text: &str) -> usize {
        let (message, mut queued) = (format!("MSG {topic} {text}\n"), 0);
        let limit = self.limits.load().queue_bytes;
        let outboxes = self.topics.get(topic).map(|it| Arc::clone(&it));
        for turn in outboxes.unwrap_or_default().chunks(SUBSCRIBERS_PER_TURN) {
            queued += turn.iter().filter(|it| it.push(&message, limit)).count();
            if turn.len() == SUBSCRIBERS_PER_TURN {
                tokio::task::yield_now().await;
            }
        }
        queued
    }

    pub fn stats(&self) -> String {
        format!("topics={}", self.topics.len())
    }
}

pub struct Client<'a> {
    broker: &'a Broker,
    outbox: &'a Arc<Outbox>,
    topics: HashSet<String>,
}

impl<'a> Client<'a> {
    pub fn new(broker: &'a Broker, outbox: &'a Arc<Outbox>) -> Self {
        let topics = HashSet::new();
        Self {
            broker,
            outbox,
            topics,
        }
    }

    pub fn subscribe(&mut self, topic: &str) -> Result<(), String> {
        if !self.topics.insert(topic.to_owned()) {
            return Err("already subscribed".to_owned());
        }
        let mut outboxes = self.broker.topics.entry(topic.to_owned()).or_default();
        Arc::make_mut(&mut outboxes).push(Arc::clone(self.outbox));
        Ok(())
    }

    pub fn unsubscribe(&mut self, topic: &str) -> Result<(), String> {
        self.topics.take(topic).ok_or("not subscribed")?;
        self.broker.topics.remove_if_mut(topic, |_, outboxes| {
            Arc::make_mut(outboxes).retain(|it| !Arc::ptr_eq(it, self.outbox));
            outboxes.is_empty()
        });
        Ok(())
    }
}

impl Drop for Client<'_> {
    fn drop(&mut self) {
        for topic in self.topics.clone() {
            let _ = self.unsubscribe(&topic);
        }
    }
}
