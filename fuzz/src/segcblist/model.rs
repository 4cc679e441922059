//! The list as one plain vector, in which each callback carries its own label.

use std::mem;

use rcu_segcblist::Segment;

#[derive(Copy, Clone, PartialEq, Debug)]
pub(super) struct Item {
    pub(super) head: usize,
    pub(super) lazy: bool,
    pub(super) has_callback: bool,
}

#[derive(Copy, Clone, PartialEq)]
enum Stage {
    Done,
    Labelled(u64),
    Unlabelled,
}

#[derive(Copy, Clone, Default)]
pub(super) struct Counts {
    pub(super) all: isize,
    pub(super) lazy: isize,
}

impl Counts {
    fn add(&mut self, other: Self) {
        self.all += other.all;
        self.lazy += other.lazy;
    }

    fn add_item(&mut self, item: Item, sign: isize) {
        self.all += sign;
        self.lazy += sign * isize::from(item.lazy);
    }
}

#[derive(Default)]
pub(super) struct ModelBatch {
    pub(super) items: Vec<Item>,
    tally: Counts,
}

impl ModelBatch {
    pub(super) fn pop(&mut self) -> Option<Item> {
        let item = (!self.items.is_empty()).then(|| self.items.remove(0))?;
        self.tally.add_item(item, -1);
        Some(item)
    }
}

#[derive(Default)]
pub(super) struct ModelList {
    queue: Vec<(Item, Stage)>,
    pub(super) counts: Counts,
}

/// Not `GpSeq::is_before`, so that a mistake there is not shared.
fn is_before(x: u64, y: u64) -> bool {
    (x.wrapping_sub(y) as i64) < 0
}

impl ModelList {
    pub(super) fn enqueue(&mut self, item: Item) {
        self.counts.add_item(item, 1);
        self.queue.push((item, Stage::Unlabelled));
    }

    pub(super) fn entrain(&mut self, item: Item) -> bool {
        let accepted = self.counts.all > 0;
        if accepted {
            self.counts.add_item(item, 1);
            let stage = self.queue.last().map_or(Stage::Done, |&(_, stage)| stage);
            self.queue.push((item, stage));
        }
        accepted
    }

    pub(super) fn accelerate(&mut self, target: u64) -> bool {
        let kept = match self.labels()[..] {
            _ if self.queue.iter().all(|&(_, stage)| stage == Stage::Done) => return false,
            [_, second] if is_before(second, target) => return false,
            [first, ..] if is_before(first, target) => Stage::Labelled(first),
            _ => Stage::Done,
        };
        for (_, stage) in &mut self.queue {
            if *stage != Stage::Done && *stage != kept {
                *stage = Stage::Labelled(target);
            }
        }
        true
    }

    pub(super) fn advance(&mut self, now: u64) {
        for (_, stage) in &mut self.queue {
            match *stage {
                Stage::Done => {}
                Stage::Labelled(label) if !is_before(now, label) => *stage = Stage::Done,
                _ => break,
            }
        }
    }

    pub(super) fn extract_done(&mut self, batch: &mut ModelBatch) {
        let done = self.queue.drain(..self.done_len());
        batch.items.extend(done.map(|(item, _)| item));
    }

    pub(super) fn extract_pending(&mut self, batch: &mut ModelBatch) {
        let pending = self.queue.drain(self.done_len()..);
        batch.items.extend(pending.map(|(item, _)| item));
    }

    pub(super) fn extract_count(&mut self, batch: &mut ModelBatch) {
        batch.tally.add(mem::take(&mut self.counts));
    }

    pub(super) fn insert_done(&mut self, batch: &mut ModelBatch) {
        let done = batch.items.drain(..).map(|item| (item, Stage::Done));
        self.queue.splice(..0, done);
    }

    pub(super) fn insert_pending(&mut self, batch: &mut ModelBatch) {
        let pending = batch.items.drain(..).map(|item| (item, Stage::Unlabelled));
        self.queue.extend(pending);
    }

    /// Returns false, changing nothing, where the real list would panic.
    pub(super) fn insert_count(&mut self, batch: &mut ModelBatch) -> bool {
        let mut settled = self.counts;
        settled.add(batch.tally);
        let is_legal = settled.all >= 0 && settled.lazy >= 0;
        if is_legal {
            (self.counts, batch.tally) = (settled, Counts::default());
        }
        is_legal
    }

    pub(super) fn merge(&mut self, source: &mut Self) {
        let pending = source.queue.split_off(source.done_len());
        self.queue.splice(..0, source.queue.drain(..));
        let unlabelled = pending
            .into_iter()
            .map(|(item, _)| (item, Stage::Unlabelled));
        self.queue.extend(unlabelled);
        self.counts.add(mem::take(&mut source.counts));
    }

    /// The heads that `segment` should hold, and its label.
    pub(super) fn segment(&self, segment: Segment) -> (Vec<usize>, Option<u64>) {
        let labels = self.labels();
        let (label, unlabelled_stage) = match segment {
            Segment::Done => (None, Some(Stage::Done)),
            Segment::Wait => (labels.first().copied(), None),
            Segment::NextReady => (labels.get(1).copied(), None),
            Segment::Next => (None, Some(Stage::Unlabelled)),
        };
        let wanted = label.map(Stage::Labelled).or(unlabelled_stage);
        let members = self
            .queue
            .iter()
            .filter(|&&(_, stage)| Some(stage) == wanted);
        (members.map(|(item, _)| item.head).collect(), label)
    }

    /// Whether the counts cover everything queued, lazy or not.
    pub(super) fn is_fully_counted(&self) -> bool {
        let mut spare = self.counts;
        for &(item, _) in &self.queue {
            spare.add_item(item, -1);
        }
        (0..=spare.all).contains(&spare.lazy)
    }

    fn done_len(&self) -> usize {
        self.queue
            .partition_point(|&(_, stage)| stage == Stage::Done)
    }

    /// The distinct labels, front first.
    fn labels(&self) -> Vec<u64> {
        let mut labels = Vec::new();
        for &(_, stage) in &self.queue {
            match stage {
                Stage::Labelled(label) if labels.last() != Some(&label) => labels.push(label),
                _ => {}
            }
        }
        labels
    }
}
