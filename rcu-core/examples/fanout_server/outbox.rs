//! The messages that wait for one client.

use std::mem;

use parking_lot::Mutex;
use tokio::sync::Notify;

/// A bounded queue that never makes a publisher wait.
#[derive(Default)]
pub struct Outbox {
    state: Mutex<State>,
    changed: Notify,
}

#[derive(Default)]
struct State {
    bytes: Vec<u8>,
    /// Stays set, so that a client never gets a message that follows a lost one.
    has_overflowed: bool,
}

impl Outbox {
    /// Adds a message, or overflows and returns false if `limit` bytes are waiting already.
    pub fn push(&self, message: &str, limit: usize) -> bool {
        let mut state = self.state.lock();
        let was_empty = state.bytes.is_empty();
        state.has_overflowed |= state.bytes.len() >= limit;
        let fits = !state.has_overflowed;
        if fits {
            state.bytes.extend_from_slice(message.as_bytes());
        }
        drop(state);
        if was_empty || !fits {
            self.changed.notify_one();
        }
        fits
    }

    pub fn take(&self) -> Vec<u8> {
        mem::take(&mut self.state.lock().bytes)
    }

    pub fn has_overflowed(&self) -> bool {
        self.state.lock().has_overflowed
    }

    /// Waits until it stops being empty, or overflows.
    pub async fn changed(&self) {
        self.changed.notified().await;
    }
}
