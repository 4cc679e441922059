//! Two segmented lists and two batches, against plain vectors.
//!
//! A run is either *orderly* or not. An orderly run keeps to a real caller's rules, so its lists
//! must always pass the invariant check, and no callback may come out before a whole grace period
//! has passed. The other kind uses any label and any batch with any list; there the invariant check
//! must fail exactly when the model's counts fall short.

mod model;

use std::ptr::NonNull;

use rcu_segcblist::{Batch, Callback, Entry, GpSeq, RcuHead, SegCbList, Segment};

use crate::Reached;
use crate::input::Input;
use model::{Item, ModelBatch, ModelList};

/// Few enough that heads are used again, and claimed twice.
const HEADS: usize = 48;

/// Runs the operations that `bytes` spell.
///
/// # Panics
/// Panics if a list differs from its model.
pub fn run(bytes: &[u8]) -> Reached {
    let mut input = Input::new(bytes);
    let mut driver = Driver {
        heads: &[const { RcuHead::new() }; HEADS],
        is_orderly: input.flag(),
        now: input.gp_seq(),
        phase: 0,
        claims: [None; HEADS],
        lists: Default::default(),
        batches: Default::default(),
        reached: Reached::new(),
    };
    while !input.is_empty() {
        driver.step(&mut input);
        driver.compare();
    }
    driver.drain()
}

struct Driver<'a> {
    heads: &'a [RcuHead; HEADS],
    is_orderly: bool,
    now: GpSeq,
    /// How many times a grace period has started or ended: a clock that does not wrap.
    phase: u64,
    /// For each claimed head, the first phase at which it may run.
    claims: [Option<u64>; HEADS],
    lists: [(SegCbList, ModelList); 2],
    batches: [(Batch, ModelBatch); 2],
    reached: Reached,
}

impl Driver<'_> {
    fn step(&mut self, input: &mut Input) {
        let choice = usize::from(input.byte());
        let (side, operation) = (choice % 2, choice / 2 % 24);
        let batch_side = if self.is_orderly {
            side
        } else {
            input.below(2)
        };
        let (list, model) = &mut self.lists[side];
        let (batch, model_batch) = &mut self.batches[batch_side];
        match operation {
            0..=3 => self.enqueue(side, input),
            4 => self.entrain(side, input),
            5..=8 => {
                let target = if self.is_orderly {
                    self.now.snap()
                } else {
                    stray(self.now, input)
                };
                let request = list.accelerate(target);
                assert_eq!(request, model.accelerate(target.to_raw()), "accelerate");
                if !request && list.has_pending() {
                    self.reached.insert("no room for a label");
                }
            }
            9..=10 => {
                let now = if self.is_orderly {
                    self.now
                } else {
                    stray(self.now, input)
                };
                list.advance(now);
                model.advance(now.to_raw());
            }
            11..=12 => self.tick(),
            13 => {
                list.extract_done(batch);
                model.extract_done(model_batch);
            }
            14..=15 => _ = self.invoke(batch_side),
            16 => self.requeue(batch_side, input.below(2)),
            17 => {
                list.insert_done(batch);
                model.insert_done(model_batch);
            }
            18 => {
                if model.insert_count(model_batch) {
                    list.insert_count(batch);
                }
            }
            19 => self.merge_into(side),
            20 => {
                // Moves both lists in memory.
                self.lists.swap(0, 1);
                self.batches.swap(0, 1);
            }
            21 => {
                list.extract_pending(batch);
                model.extract_pending(model_batch);
                if self.is_orderly {
                    list.insert_pending(batch);
                    model.insert_pending(model_batch);
                }
            }
            22 => {
                list.insert_pending(batch);
                model.insert_pending(model_batch);
            }
            _ if self.is_orderly => self.tick(),
            _ => {
                list.extract_count(batch);
                model.extract_count(model_batch);
            }
        }
    }

    /// Starts a grace period, or ends the one that is running.
    fn tick(&mut self) {
        let before = self.now;
        self.now = if before.is_running() {
            before.end()
        } else {
            before.start()
        };
        self.phase += 1;
        if self.now.to_raw() < before.to_raw() {
            self.reached.insert("wrap");
        }
    }

    fn claim(&mut self, input: &mut Input, due: u64) -> Option<(Entry, Item)> {
        let choice = input.below(4 * HEADS);
        let item = Item {
            head: choice / 4,
            lazy: choice & 1 != 0,
            has_callback: choice & 2 != 0,
        };
        let callback = item.has_callback.then_some(drop as Callback);
        // SAFETY: the heads outlive the driver, which holds every entry.
        let entry = unsafe { Entry::claim(self.pointer(item.head), callback, item.lazy) };
        assert_eq!(entry.is_some(), self.claims[item.head].is_none(), "claim");
        self.claims[item.head].get_or_insert(due);
        self.reached
            .extend(entry.is_none().then_some("second claim"));
        Some((entry?, item))
    }

    /// When a callback queued now may run: after the running grace period, and one more.
    fn due(&self) -> u64 {
        self.phase + u64::from(self.now.is_running()) + 2
    }

    /// Queues a popped entry again, without releasing it.
    fn requeue(&mut self, batch_side: usize, side: usize) {
        if let Some((entry, item)) = self.pop(batch_side) {
            self.claims[item.head] = Some(self.due());
            let (list, model) = &mut self.lists[side];
            list.enqueue(entry);
            model.enqueue(item);
        }
    }

    fn enqueue(&mut self, side: usize, input: &mut Input) {
        if let Some((entry, item)) = self.claim(input, self.due()) {
            let (list, model) = &mut self.lists[side];
            list.enqueue(entry);
            model.enqueue(item);
        }
    }

    fn entrain(&mut self, side: usize, input: &mut Input) {
        // A marker needs no grace period of its own.
        let Some((entry, item)) = self.claim(input, self.phase) else {
            return;
        };
        let (list, model) = &mut self.lists[side];
        if !list.is_empty() && !list.has_ready() && !list.has_pending() {
            self.reached.insert("marker behind a batch");
        }
        let refused = list.entrain(entry).err();
        assert_eq!(refused.is_none(), model.entrain(item), "entrain");
        if let Some(entry) = refused {
            self.release(entry, item);
        }
    }

    fn pop(&mut self, side: usize) -> Option<(Entry, Item)> {
        let (batch, model) = &mut self.batches[side];
        let (entry, item) = (batch.pop(), model.pop());
        assert_eq!(entry.is_some(), item.is_some(), "pop");
        entry.zip(item)
    }

    /// Pops and releases one entry. Returns whether there was one.
    fn invoke(&mut self, side: usize) -> bool {
        self.pop(side)
            .map(|(entry, item)| self.release(entry, item))
            .is_some()
    }

    fn release(&mut self, entry: Entry, item: Item) {
        assert_eq!(entry.is_lazy(), item.lazy);
        let (head, callback) = entry.release();
        assert_eq!(
            (head, callback.is_some()),
            (self.pointer(item.head), item.has_callback)
        );
        let due = self.claims[item.head]
            .take()
            .expect("a head came out twice");
        assert!(!self.is_orderly || due <= self.phase, "ready too soon");
    }

    fn merge_into(&mut self, side: usize) {
        let [first, second] = &mut self.lists;
        let (target, source) = if side == 0 {
            (first, second)
        } else {
            (second, first)
        };
        if self.is_orderly {
            let (batch, model_batch) = &mut self.batches[1 - side];
            source.0.insert_done(batch);
            source.1.insert_done(model_batch);
            source.0.insert_count(batch);
            assert!(source.1.insert_count(model_batch));
        }
        if source.0.has_ready() && source.0.has_pending() && target.0.has_ready() {
            self.reached.insert("merge of busy lists");
        }
        target.0.merge(&mut source.0);
        target.1.merge(&mut source.1);
    }

    fn compare(&mut self) {
        for (list, model) in &self.lists {
            let verdict = list.check_invariants();
            let should_pass = self.is_orderly || model.is_fully_counted();
            assert_eq!(verdict.is_ok(), should_pass, "{verdict:?}");

            let occupied = Segment::ALL.map(|segment| {
                let (heads, label) = model.segment(segment);
                let expected = heads.iter().map(|&head| self.pointer(head));
                assert!(list.heads(segment).eq(expected), "heads of {segment:?}");
                assert_eq!(
                    list.label(segment),
                    label.map(GpSeq::from_raw),
                    "{segment:?}"
                );
                !heads.is_empty()
            });
            assert_eq!(list.has_ready(), occupied[0]);
            assert_eq!(list.has_pending(), occupied[1..].contains(&true));
            assert_eq!(list.has_unlabelled(), occupied[3]);
            assert_eq!(list.len() as isize, model.counts.all);
            assert_eq!(list.lazy_len() as isize, model.counts.lazy);
            assert_eq!(list.is_empty(), model.counts.all == 0);
            if occupied == [true; 4] {
                self.reached.insert("four segments");
            }
        }
        for (batch, model) in &self.batches {
            assert_eq!(batch.is_empty(), model.items.is_empty());
        }
    }

    /// Takes everything out, to show that no head was lost.
    fn drain(mut self) -> Reached {
        self.is_orderly = false;
        for side in 0..2 {
            let ((list, model), (batch, model_batch)) =
                (&mut self.lists[side], &mut self.batches[side]);
            list.extract_done(batch);
            list.extract_pending(batch);
            model.extract_done(model_batch);
            model.extract_pending(model_batch);
            while self.invoke(side) {}
        }
        assert_eq!(self.claims, [None; HEADS], "heads were lost");
        self.reached
    }

    fn pointer(&self, head: usize) -> NonNull<RcuHead> {
        NonNull::from(&self.heads[head])
    }
}

/// A number close to `now`, or now and then close to the opposite side of the circle.
fn stray(now: GpSeq, input: &mut Input) -> GpSeq {
    let choice = u64::from(input.byte());
    let far = if choice >= 224 { 1 << 63 } else { 0 };
    GpSeq::from_raw(
        now.to_raw()
            .wrapping_add(far + choice % 32)
            .wrapping_sub(12),
    )
}
