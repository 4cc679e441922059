//! Numbered objects to queue, and a list's state as text.

use std::ptr::NonNull;

use rcu_segcblist::{Entry, RcuHead, SegCbList, Segment};

/// The head comes second, so finding `id` from it needs the provenance of the whole object.
#[repr(C)]
struct Object {
    id: u64,
    head: RcuHead,
}

/// Owns the objects. It must outlive every use of the entries that it hands out.
#[derive(Default)]
pub struct Pool(Vec<NonNull<Object>>);

impl Pool {
    /// Claims the head of a new object.
    pub fn entry(&mut self, id: u64, lazy: bool) -> Entry {
        let head = RcuHead::new();
        let object = NonNull::from(Box::leak(Box::new(Object { id, head })));
        self.0.push(object);
        // SAFETY: the offset stays inside the object, which lives as long as the pool.
        unsafe { Entry::claim(object.byte_add(HEAD_OFFSET).cast(), None, lazy) }
            .expect("a new head is free")
    }

    /// The ids of these heads' objects, as in `1,2,3`, or `-` for none.
    pub fn ids(&self, heads: impl Iterator<Item = NonNull<RcuHead>>) -> String {
        let ids: Vec<_> = heads.map(|head| self.id(head).to_string()).collect();
        if ids.is_empty() {
            "-".to_owned()
        } else {
            ids.join(",")
        }
    }

    /// The segments and counts of `list`, in the format of the kernel trace.
    pub fn describe(&self, list: &SegCbList) -> String {
        let [done, wait, next_ready, next] = Segment::ALL.map(|segment| {
            let ids = self.ids(list.heads(segment));
            match list.label(segment) {
                Some(label) => format!("{ids}@{}", label.to_raw()),
                None => ids,
            }
        });
        let (len, lazy) = (list.len(), list.lazy_len());
        format!("done={done} wait={wait} next_ready={next_ready} next={next} len={len} lazy={lazy}")
    }

    fn id(&self, head: NonNull<RcuHead>) -> u64 {
        let object = head
            .as_ptr()
            .wrapping_byte_sub(HEAD_OFFSET)
            .cast::<Object>();
        let is_ours = self.0.iter().any(|ours| ours.as_ptr() == object);
        assert!(is_ours, "the list made up the head {head:?}");
        // SAFETY: it is one of this pool's live objects.
        unsafe { (*object).id }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        for object in self.0.drain(..) {
            // SAFETY: leaked from a box in `entry`, and its entry is no longer used.
            drop(unsafe { Box::from_raw(object.as_ptr()) });
        }
    }
}

const HEAD_OFFSET: usize = std::mem::offset_of!(Object, head);
