//! What a reader's iterator may yield while the container changes under it.
//!
//! An *entry* lasts from an insertion to a removal, and each replacement gives it a new *version*.
//! A walk must yield every entry that stays throughout, no entry twice, and only versions that were
//! in the container at some time during the walk.

use std::collections::{BTreeSet, VecDeque};

/// Names one version.
#[derive(Copy, Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Label(usize);

#[derive(Copy, Clone)]
struct Version {
    /// The label of the entry's first version.
    entry: Label,
    /// The number of versions that had gone before this one went.
    went_at: Option<usize>,
}

#[derive(Default)]
pub(super) struct History {
    /// By label. `None` for a value that never got into the container.
    versions: Vec<Option<Version>>,
    removed_entries: BTreeSet<Label>,
    versions_gone: usize,
}

impl History {
    pub(super) fn new_label(&mut self) -> Label {
        self.versions.push(None);
        Label(self.versions.len() - 1)
    }

    /// Records an insertion, a replacement or a removal.
    pub(super) fn change(&mut self, old: Option<Label>, new: Option<Label>) {
        let old_entry = old.map(|old| {
            let version = self.versions[old.0]
                .as_mut()
                .expect("the model held this version");
            version.went_at = Some(self.versions_gone);
            self.versions_gone += 1;
            version.entry
        });
        match new {
            Some(new) => {
                let entry = old_entry.unwrap_or(new);
                self.versions[new.0] = Some(Version {
                    entry,
                    went_at: None,
                });
            }
            None => self.removed_entries.extend(old_entry),
        }
    }

    pub(super) fn is_present(&self, label: Label) -> bool {
        self.version(label).went_at.is_none()
    }

    fn version(&self, label: Label) -> Version {
        self.versions[label.0].expect("this value was never inserted")
    }
}

/// What one iterator has yielded, and still must.
#[derive(Clone)]
pub(super) struct Walk {
    is_ordered: bool,
    began_at: usize,
    /// The entries present at the start and not yet yielded, some of them removed by now.
    awaited: VecDeque<Label>,
    yielded: BTreeSet<Label>,
    has_ended: bool,
}

impl Walk {
    /// A walk that must keep the order of `present`.
    pub(super) fn ordered(history: &History, present: impl Iterator<Item = Label>) -> Self {
        Self {
            is_ordered: true,
            began_at: history.versions_gone,
            awaited: present.map(|label| history.version(label).entry).collect(),
            yielded: BTreeSet::new(),
            has_ended: false,
        }
    }

    pub(super) fn unordered(history: &History, present: impl Iterator<Item = Label>) -> Self {
        Self {
            is_ordered: false,
            ..Self::ordered(history, present)
        }
    }

    /// Checks one result of `next`.
    pub(super) fn check(&mut self, history: &History, next: Option<Label>) {
        let stays = |entry: &&Label| !history.removed_entries.contains(entry);
        let Some(label) = next else {
            assert_eq!(
                self.awaited.iter().find(stays),
                None,
                "the walk missed an entry"
            );
            self.has_ended = true;
            return;
        };
        assert!(!self.has_ended, "the walk went on after its end");
        let Version { entry, went_at } = history.version(label);
        assert!(
            went_at.is_none_or(|time| time >= self.began_at),
            "{label:?} went before the walk"
        );
        assert!(self.yielded.insert(entry), "the walk met {entry:?} twice");
        if let Some(place) = self.awaited.iter().position(|&awaited| awaited == entry) {
            let skipped = self.awaited.range(..place).find(stays);
            assert!(
                !self.is_ordered || skipped.is_none(),
                "the walk skipped {skipped:?}"
            );
            self.awaited.remove(place);
        }
    }
}
