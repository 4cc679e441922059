//! Values whose drops are counted, and which can be made to panic.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Mutex, MutexGuard};

use rcu_core::Domain;

use super::Fuzzed;
use super::history::Label;

/// Knows which values are alive, and which a reader has seen in the present section.
#[derive(Clone, Default)]
pub(super) struct Ledger(Arc<Mutex<Book>>);

#[derive(Default)]
struct Book {
    /// By serial number.
    values: Vec<Life>,
    section: u64,
    /// Kept for the driver's thread, since a panic on a callback thread might go unnoticed.
    fault: Option<&'static str>,
    /// How many more calls of `Hash`, `Eq` or `Clone` succeed.
    fuse: Option<usize>,
    /// The serial number of a value whose destructor panics.
    bomb: Option<usize>,
}

#[derive(Copy, Clone, PartialEq)]
enum Life {
    Unseen,
    SeenIn(u64),
    Dropped,
}

/// The payload of a deliberate panic.
struct Injected;

impl Ledger {
    pub(super) fn value(&self, key: u16, label: Label) -> Tracked {
        let mut book = self.book();
        book.values.push(Life::Unseen);
        Tracked {
            key,
            label,
            serial: book.values.len() - 1,
            ledger: self.clone(),
        }
    }

    /// Lets go of what was seen. Call it just before the guard is dropped.
    pub(super) fn end_section(&self) {
        let mut book = self.book();
        book.section += 1;
        let fault = book.fault;
        drop(book);
        assert_eq!(fault, None);
    }

    /// Waits for the deferred drops, and checks how many values are left.
    pub(super) fn assert_alive(&self, expected: usize) {
        Fuzzed::barrier();
        self.end_section();
        let alive = self
            .book()
            .values
            .iter()
            .filter(|&&life| life != Life::Dropped)
            .count();
        assert_eq!(alive, expected, "values alive after a barrier");
    }

    /// Runs `operation` with a panic after `fuse` calls of user code. `None` if it got that far.
    pub(super) fn with_fuse<R>(&self, fuse: usize, operation: impl FnOnce() -> R) -> Option<R> {
        self.book().fuse = Some(fuse);
        let outcome = panic::catch_unwind(AssertUnwindSafe(operation));
        self.book().fuse = None;
        match outcome {
            Err(payload) if !payload.is::<Injected>() => panic::resume_unwind(payload),
            outcome => outcome.ok(),
        }
    }

    /// Counts one call of user code.
    pub(super) fn burn_fuse(&self) {
        let mut book = self.book();
        let is_spent = book.fuse == Some(0);
        book.fuse = book.fuse.and_then(|left| left.checked_sub(1));
        drop(book);
        if is_spent {
            // Unlike `panic!`, this skips the hook, in which libFuzzer aborts.
            panic::resume_unwind(Box::new(Injected));
        }
    }

    fn book(&self) -> MutexGuard<'_, Book> {
        self.0.lock().expect("nothing panics under this lock")
    }
}

/// An element, a key or a value. It hashes and compares as its `key`.
pub(super) struct Tracked {
    pub(super) key: u16,
    pub(super) label: Label,
    /// Unlike the label, this tells clones apart.
    serial: usize,
    ledger: Ledger,
}

impl Tracked {
    /// Reads the value as a reader. It must be alive, and stay so until the section ends.
    pub(super) fn see(&self) -> Label {
        let mut book = self.ledger.book();
        let seen = Life::SeenIn(book.section);
        let before = std::mem::replace(&mut book.values[self.serial], seen);
        drop(book);
        assert!(before != Life::Dropped, "a reader reached a dropped value");
        self.label
    }

    /// Makes this value's destructor panic, as a fuse does.
    pub(super) fn arm(&self) {
        self.ledger.book().bomb = Some(self.serial);
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        let mut book = self.ledger.book();
        let before = std::mem::replace(&mut book.values[self.serial], Life::Dropped);
        if before == Life::Dropped {
            book.fault = Some("a value was dropped twice");
        } else if before == Life::SeenIn(book.section) {
            book.fault = Some("a value was dropped under a reader");
        }
        if book.bomb == Some(self.serial) {
            drop(book);
            panic::resume_unwind(Box::new(Injected));
        }
    }
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        self.ledger.burn_fuse();
        self.ledger.value(self.key, self.label)
    }
}

impl PartialEq for Tracked {
    fn eq(&self, other: &Self) -> bool {
        self.ledger.burn_fuse();
        self.key == other.key
    }
}

impl Eq for Tracked {}

impl Hash for Tracked {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.ledger.burn_fuse();
        self.key.hash(state);
    }
}

impl Borrow<u16> for Tracked {
    fn borrow(&self) -> &u16 {
        &self.key
    }
}
